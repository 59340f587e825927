;; The base's side of comparer.ts. Its memory holds the base at the same addresses as a machine does.
(module
  (import "base" "memory" (memory 1))
  (global $notes (export "notes") (mut i32) (i32.const 0))

  ;; A card, and the piece after it.
  (func (export "card") (param $at i32) (result v128 v128 v128 v128 v128)
    (v128.load offset=0 (local.get $at))
    (v128.load offset=16 (local.get $at))
    (v128.load offset=32 (local.get $at))
    (v128.load offset=48 (local.get $at))
    (v128.load offset=64 (local.get $at)))

  ;; Appends a piece's address and contents at `notes`.
  (func (export "note") (param $at i32) (param $piece v128)
    (i32.store (global.get $notes) (local.get $at))
    (v128.store offset=4 (global.get $notes) (local.get $piece))
    (global.set $notes (i32.add (global.get $notes) (i32.const 20)))))
