;; A machine's side of comparer.ts. A card is 64 bytes: four pieces. Its stores may reach into the piece after it.
(module
  (import "machine" "memory" (memory 1))
  (import "machine" "cardTable" (global $cardTable i32))
  (import "base" "card" (func $original (param i32) (result v128 v128 v128 v128 v128)))
  (import "base" "note" (func $note (param i32 v128)))

  ;; Finds the first block of 64 cards, from $at, in which any is set. Gives its address, and a bit for each set card before
  ;; $end. No bits means that there is none. Most of the base is code that a request never runs, so most blocks are passed over.
  (func $nextBlock (param $at i32) (param $end i32) (result i32 i64)
    (local $cards i32) (local $left i32) (local $set i64)
    (local $a v128) (local $b v128) (local $c v128) (local $d v128) (local $zero v128)
    (loop $blocks
      (if (i32.ge_u (local.get $at) (local.get $end)) (then (return (local.get $at) (i64.const 0))))
      (local.set $cards (i32.add (global.get $cardTable) (i32.shr_u (local.get $at) (i32.const 6))))
      (v128.or (local.tee $a (v128.load (local.get $cards))) (local.tee $b (v128.load offset=16 (local.get $cards))))
      (v128.or (local.tee $c (v128.load offset=32 (local.get $cards))) (local.tee $d (v128.load offset=48 (local.get $cards))))
      (if (i32.eqz (v128.any_true (v128.or)))
        (then
          (local.set $at (i32.add (local.get $at) (i32.const 4096)))
          (br $blocks))))
    (i64.extend_i32_u (i8x16.bitmask (i8x16.ne (local.get $a) (local.get $zero))))
    (i64.or (i64.shl (i64.extend_i32_u (i8x16.bitmask (i8x16.ne (local.get $b) (local.get $zero)))) (i64.const 16)))
    (i64.or (i64.shl (i64.extend_i32_u (i8x16.bitmask (i8x16.ne (local.get $c) (local.get $zero)))) (i64.const 32)))
    (i64.or (i64.shl (i64.extend_i32_u (i8x16.bitmask (i8x16.ne (local.get $d) (local.get $zero)))) (i64.const 48)))
    (local.set $set)
    (local.set $left (i32.shr_u (i32.sub (local.get $end) (local.get $at)) (i32.const 6)))
    (if (i32.lt_u (local.get $left) (i32.const 64))
      (then
        (i64.sub (i64.shl (i64.const 1) (i64.extend_i32_u (local.get $left))) (i64.const 1))
        (local.set $set (i64.and (local.get $set)))))
    (local.get $at)
    (local.get $set))

  (func $compare (param $original v128) (param $at i32)
    (if (v128.any_true (v128.xor (local.get $original) (v128.load (local.get $at))))
      (then (call $note (local.get $at) (v128.load (local.get $at))))))

  ;; Notes each piece that differs from the base's, once.
  (func (export "compare") (param $block i32) (param $end i32)
    (local $set i64) (local $at i32) (local $overhang v128)
    (loop $blocks
      (call $nextBlock (local.get $block) (local.get $end))
      (local.set $set)
      (local.set $block)
      (if (i64.eqz (local.get $set)) (then (return)))
      (loop $cards
        (local.set $at (i32.add (local.get $block) (i32.shl (i32.wrap_i64 (i64.ctz (local.get $set))) (i32.const 6))))
        (call $original (local.get $at))
        (local.set $overhang)
        (call $compare (i32.add (local.get $at) (i32.const 48)))
        (call $compare (i32.add (local.get $at) (i32.const 32)))
        (call $compare (i32.add (local.get $at) (i32.const 16)))
        (call $compare (local.get $at))
        (local.set $at (i32.add (local.get $at) (i32.const 64)))
        ;; If the next card is set, this piece is compared as its first.
        (i32.eqz (i32.load8_u (i32.add (global.get $cardTable) (i32.shr_u (local.get $at) (i32.const 6)))))
        (if (i32.and (i32.ne (local.get $at) (local.get $end)))
          (then (call $compare (local.get $overhang) (local.get $at))))
        (local.set $set (i64.and (local.get $set) (i64.sub (local.get $set) (i64.const 1))))
        (br_if $cards (i64.ne (local.get $set) (i64.const 0))))
      (local.set $block (i32.add (local.get $block) (i32.const 4096)))
      (br $blocks)))

  ;; Puts the base's pieces back. It may write one piece beyond $end. Node 20 inlines no calls, so the stores are written out.
  (func (export "revert") (param $block i32) (param $end i32)
    (local $set i64) (local $at i32) (local $piece v128)
    (loop $blocks
      (call $nextBlock (local.get $block) (local.get $end))
      (local.set $set)
      (local.set $block)
      (if (i64.eqz (local.get $set)) (then (return)))
      (loop $cards
        (local.set $at (i32.add (local.get $block) (i32.shl (i32.wrap_i64 (i64.ctz (local.get $set))) (i32.const 6))))
        (call $original (local.get $at))
        (local.set $piece) (v128.store offset=64 (local.get $at) (local.get $piece))
        (local.set $piece) (v128.store offset=48 (local.get $at) (local.get $piece))
        (local.set $piece) (v128.store offset=32 (local.get $at) (local.get $piece))
        (local.set $piece) (v128.store offset=16 (local.get $at) (local.get $piece))
        (local.set $piece) (v128.store (local.get $at) (local.get $piece))
        (local.set $set (i64.and (local.get $set) (i64.sub (local.get $set) (i64.const 1))))
        (br_if $cards (i64.ne (local.get $set) (i64.const 0))))
      (local.set $block (i32.add (local.get $block) (i32.const 4096)))
      (br $blocks))))
