import t from "tap";
import { assemble, watComponent } from "../support/components.ts";
import { serve } from "../support/gateway.ts";

const HANDLE = `(func (export "mik:core/handler@0.1.0#handle") (param i32 i32 i32 i32 i32 i32 i32 i32) (result i32)`;
const MEMORY = `(memory (export "memory") 64)
  (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 1024))`;
const world = (items, packages = "") =>
  `package test:fixture; world fixture { export mik:core/handler@0.1.0; ${items} } ${packages}`;

/** A handler that runs `body`, and then answers 200. */
function handler(imports, body, wit) {
  const respond = "(i32.store16 (i32.const 32) (i32.const 200)) (i32.const 32)";
  return watComponent(`(module ${imports} ${MEMORY} ${HANDLE} ${body} ${respond}))`, wit);
}

/** A component says what types a host function has, so it can hand any function a list of 32-bit numbers. */
function passingNumbers(pointer, length) {
  return handler(
    '(import "wasi:clocks/wall-clock@0.2.0" "now" (func $now (param i32 i32)))',
    `(call $now (i32.const ${pointer}) (i32.const ${length}))`,
    world(
      "import wasi:clocks/wall-clock@0.2.0;",
      "package wasi:clocks@0.2.0 { interface wall-clock { now: func(numbers: list<u32>); } }",
    ),
  );
}

const stray = await handler(
  '(import "wasi:io/poll@0.2.12" "[resource-drop]pollable" (func $drop (param i32)))',
  "(call $drop (i32.const 1000))",
  world("import wasi:io/poll@0.2.12;"),
);

/** Its second part is given a resource that it never uses, so jco makes that part's table at first use. */
const relay = await assemble(`(component
  (import "wasi:io/poll@0.2.12" (instance $poll (export "pollable" (type (sub resource)))))
  (alias export $poll "pollable" (type $pollable))
  (import "wasi:clocks/monotonic-clock@0.2.12" (instance $clock
    (export "pollable" (type $p (eq $pollable)))
    (export "subscribe-duration" (func (param "when" u64) (result (own $p))))))
  (component $keeper
    (import "pollable" (type $p (sub resource)))
    (core module $m (func (export "keep") (param i32) (result i32) (local.get 0)))
    (core instance $i (instantiate $m))
    (func (export "keep") (param "timer" (own $p)) (result u32) (canon lift (core func $i "keep"))))
  (instance $keeper (instantiate $keeper (with "pollable" (type $pollable))))
  (component $front
    (import "pollable" (type $p (sub resource)))
    (import "timer" (func $timer (param "when" u64) (result (own $p))))
    (import "keep" (func $keep (param "timer" (own $p)) (result u32)))
    (core func $timer (canon lower (func $timer)))
    (core func $keep (canon lower (func $keep)))
    (core module $m
      (import "" "timer" (func $timer (param i64) (result i32)))
      (import "" "keep" (func $keep (param i32) (result i32)))
      (memory (export "memory") 1)
      (func (export "handle") (result i32)
        (i32.store16 (i32.const 32) (i32.add (i32.const 200) (call $keep (call $timer (i64.const 0)))))
        (i32.const 32)))
    (core instance $i (instantiate $m (with "" (instance (export "timer" (func $timer)) (export "keep" (func $keep))))))
    (type $record (record (field "status" u16) (field "headers" (list (tuple string string))) (field "body" (option (list u8)))))
    (export $response "response" (type $record))
    (func (export "handle") (result $response) (canon lift (core func $i "handle") (memory (core memory $i "memory")))))
  (instance $front (instantiate $front
    (with "pollable" (type $pollable))
    (with "timer" (func $clock "subscribe-duration"))
    (with "keep" (func $keeper "keep"))))
  (export "mik:core/handler@0.1.0" (instance $front)))`);

const gateway = await serve(t, {
  "mik.toml": "server.max_body_size_mb = 1",
  "modules/few.wasm": await passingNumbers(0, 1000),
  "modules/many.wasm": await passingNumbers(0, 1_000_000),
  "modules/beyond.wasm": await passingNumbers(0x3ffff0, 8),
  "modules/overflow.wasm": await passingNumbers(0, 2 ** 30),
  "modules/stray.wasm": stray,
  "modules/relay.wasm": relay,
});
const problem = async (name) => (await gateway.fetch(`/run/${name}/`)).json();

t.test("lists of numbers other than bytes are counted, and must lie within memory", async (t) => {
  t.equal((await gateway.fetch("/run/few/")).status, 200);
  t.match(await problem("many"), { status: 502, detail: /more than max_body_size_mb/ });
  t.match(await problem("overflow"), { status: 502, detail: /more than max_body_size_mb/ });
  t.has(await problem("beyond"), { status: 502, detail: "The module trapped." });
});

t.test("dropping a handle that was never given out traps", async (t) => {
  t.has(await problem("stray"), { status: 502, detail: "The module used a resource that it does not hold." });
});

t.test("a handle table that is made at first use is reset too", async (t) => {
  const statuses = new Set();
  for (let left = 20; left > 0; left--) statuses.add((await gateway.fetch("/run/relay/")).status);
  t.same([...statuses], [201], "200 plus the handle's number");
});
