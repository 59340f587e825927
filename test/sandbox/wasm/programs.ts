/** Random modules that always end, and that use every instruction that the rewriter has an opinion on. */
import fc from "fast-check";

const FUNCTIONS = 4;
const format = (template, ...parts) => fc.tuple(...parts).map((values) => template(...values));
const local = fc.constantFrom("$a", "$b", "$c");
const callee = fc.nat(FUNCTIONS - 1);
const depth = { maxDepth: 4, depthSize: "large" };

// An address, or a length, small enough that their sum is within the size that the guest is told.
const address = (value) => `(i32.rem_u ${value} (i32.sub (i32.shl (memory.size) (i32.const 16)) (i32.const 1024)))`;
const below = (bound, value) => `(i32.rem_u ${value} (i32.const ${bound}))`;
// Loops and calls share a supply of steps, which is what makes every program end.
const STEP = "(global.set $steps (i32.sub (global.get $steps) (i32.const 1)))";
const MAY_GO_ON = "(i32.gt_s (global.get $steps) (i32.const 0))";

const { statements } = fc.letrec((tie) => {
  const [value, body] = [tie("value"), tie("statements")];
  return {
    value: fc.oneof(
      depth,
      format((n) => `(i32.const ${n})`, fc.integer()),
      format((name) => `(local.get ${name})`, local),
      fc.constantFrom("(global.get $narrow)", "(i32.wrap_i64 (global.get $wide))", "(memory.size)"),
      format((op, a, b) => `(i32.${op} ${a} ${b})`, fc.constantFrom("add", "mul", "xor", "rotl", "lt_s"), value, value),
      format((a) => `(i32.load offset=200 ${address(a)})`, value),
      format((a) => `(i32x4.extract_lane 1 (v128.load offset=3 ${address(a)}))`, value),
      format((a) => `(memory.grow ${below(3, a)})`, value),
      format((a) => `(call $leaf ${a})`, value),
      format((a) => `(call $host ${a})`, value),
      format((f, a) => `(call $f${f} ${a})`, callee, value),
      format((a, b) => `(call_indirect (type $unary) ${a} ${below(FUNCTIONS, b)})`, value, value),
      format((a) => `(i32x4.extract_lane 2 (i32x4.mul (i32x4.splat ${a}) (v128.const i32x4 3 11 64 2)))`, value),
      format(
        (a, b) => `(block (result i32) ${a} ${b}
          (loop $turn (param i32 i32) (result i32 i32) i32.add (local.get $a) ${STEP} (br_if $turn ${MAY_GO_ON}))
          i32.xor)`,
        value,
        value,
      ),
    ),
    statement: fc.oneof(
      depth,
      format((name, a) => `(local.set ${name} ${a})`, local, value),
      format((a) => `(global.set $narrow ${a})`, value),
      format((a) => `(global.set $wide (i64.mul (global.get $wide) (i64.extend_i32_s ${a})))`, value),
      format((a, b) => `(i32.store ${address(a)} ${b})`, value, value),
      format((a, b) => `(i64.store offset=250 ${address(a)} (i64.extend_i32_s ${b}))`, value, value),
      format((a, b) => `(f64.store ${address(a)} (f64.convert_i32_s ${b}))`, value, value),
      format((a, b) => `(v128.store offset=7 ${address(a)} (i8x16.splat ${b}))`, value, value),
      format((a, b) => `(v128.store64_lane offset=255 1 ${address(a)} (i32x4.splat ${b}))`, value, value),
      format((a, b, c) => `(memory.fill ${address(a)} ${b} ${below(1000, c)})`, value, value, value),
      format((a, b, c) => `(memory.copy ${address(a)} ${address(b)} ${below(1000, c)})`, value, value, value),
      format((a) => `(memory.init $passive ${address(a)} (i32.const 1) (i32.const 4))`, value),
      format((a, yes, no) => `(if ${below(2, a)} (then ${yes}) (else ${no}))`, value, body, body),
      format((a, b) => `(loop $again ${a} ${STEP} (br_if $again (i32.and ${MAY_GO_ON} ${b})))`, body, value),
      format((a, x, y) => `(block (block (block (br_table 0 1 2 ${below(4, a)})) ${x}) ${y})`, value, body, body),
      format((a, x, y) => `try ${x} (if ${below(2, a)} (then (throw $oops))) catch_all ${y} end`, value, body, body),
      format((a, b) => `(if ${below(2, a)} (then (return ${b})))`, value, value),
      format((a, f) => `(if ${below(2, a)} (then (return_call $f${f} (local.get $b))))`, value, callee),
    ),
    statements: fc.array(tie("statement"), { maxLength: 4 }).map((list) => list.join("\n")),
  };
});

const wrap = (bodies) => `
  (type $unary (func (param i32) (result i32)))
  (import "env" "host" (func $host (type $unary)))
  (memory (export "memory") 1 8)
  (table funcref (elem ${bodies.map((_, index) => `$f${index}`).join(" ")}))
  (tag $oops)
  (global $steps (mut i32) (i32.const 0))
  (global $narrow (mut i32) (i32.const 7))
  (global $wide (mut i64) (i64.const 0x123456789))
  (data (i32.const 4090) "across two blocks")
  (data $passive "passive")
  (start $start)
  (func $start (i32.store (i32.const 30000) (i32.const 99)) (global.set $narrow (i32.const 8)))
  (func $leaf (type $unary) (i32.mul (local.get 0) (i32.const 31)))
  ${bodies
    .map(
      (body, index) => `(func $f${index} (param $a i32) (result i32) (local $b i32) (local f64) (local $c i32)
        ${STEP} (if ${MAY_GO_ON} (then ${body}))
        (i32.add (local.get $a) (i32.xor (local.get $b) (local.get $c))))`,
    )
    .join("\n")}
  (func (export "run") (param $input i32) (result i32 i32 i64 i32)
    (global.set $steps (i32.const 500))
    (call $f0 (local.get $input)) (global.get $narrow) (global.get $wide) (memory.size))`;

export const program = fc.array(statements, { minLength: FUNCTIONS, maxLength: FUNCTIONS }).map(wrap);
export const imports = { env: { host: (value) => value ^ 0x5a5a } };
