import { crc32 } from "node:zlib";
import fc from "fast-check";
import t from "tap";
import { COMPONENT_CARDS } from "#gateway/sandbox/wasm/cards";
import { instrumentTracked } from "#gateway/sandbox/wasm/instrument";
import { enableWasmFeatures } from "#gateway/sandbox/wasm/v8";
import { assemble, enclose, MB, PAGE } from "./guest.ts";
import { imports, program } from "./programs.ts";

enableWasmFeatures();
const seed = 20_261_224;

/** `memory` is the guest's, by its own addresses. */
async function tracked(wat, options) {
  const enclosed = enclose(new WebAssembly.Module(instrumentTracked(await assemble(wat))), options);
  const memory = enclosed.sandbox.memoryOf(enclosed.exports.memory);
  enclosed.sandbox.snapshot();
  const snapshot = Buffer.from(memory.bytes);
  const isAsNew = () => memory.bytes.equals(Buffer.concat([snapshot], memory.bytes.length));
  return { ...enclosed, memory, isAsNew };
}

t.test("a tracked module computes what the original does, and each reset leaves its memory as new", async (t) => {
  const inputs = fc.array(fc.integer(), { minLength: 2, maxLength: 4 });
  const property = fc.asyncProperty(program, inputs, async (wat, values) => {
    const original = new WebAssembly.Module(await assemble(wat));
    const { sandbox, exports, memory, isAsNew } = await tracked(wat, { imports });
    return values.every((value) => {
      const fresh = new WebAssembly.Instance(original, imports).exports;
      const expected = [...fresh.run(value), crc32(new Uint8Array(fresh.memory.buffer))];
      const results = exports.run(value);
      const seen = [...results, crc32(memory.bytes.subarray(0, results.at(-1) * PAGE))];
      return seen.join() === expected.join() && sandbox.reset() && isAsNew();
    });
  });
  await t.resolves(fc.assert(property, { seed, numRuns: 150 }));
});

const WRITER = `
  (memory (export "memory") 2)
  (data (i32.const 250) "across two cards")
  (func (export "grow") (param i32) (drop (memory.grow (local.get 0))))
  (func (export "load") (param i32) (result i32) (i32.load (local.get 0)))
  (func (export "store") (param i32) (v128.store (local.get 0) (v128.const i64x2 -1 -1)))
  (func (export "fill") (param i32 i32) (memory.fill (local.get 0) (i32.const 9) (local.get 1)))
  (func (export "copy") (param i32 i32 i32) (memory.copy (local.get 0) (local.get 1) (local.get 2)))`;

t.test("a store is put back wherever it lies across cards, up to the memory's last byte", async (t) => {
  const { sandbox, exports, isAsNew } = await tracked(WRITER);
  const addresses = [...Array.from({ length: 20 }, (_, step) => 238 + step), 2 * PAGE - 16];
  const missed = addresses.filter((address) => {
    exports.store(address);
    return isAsNew() || !sandbox.reset() || !isAsNew();
  });
  t.strictSame(missed, []);
});

t.test("only what was written is put back", async (t) => {
  const { sandbox, exports, memory } = await tracked(WRITER);
  sandbox.reset();
  memory.bytes[PAGE] = 1;
  exports.store(0);
  sandbox.reset();
  t.strictSame([memory.bytes[0], memory.bytes[PAGE]], [0, 1]);
});

t.test("no address reaches the cards, and what was out of bounds still is", async (t) => {
  const { exports } = await tracked(WRITER);
  const below = -COMPONENT_CARDS.guestStart;
  for (const [name, ...operands] of [
    ["load", 2 * PAGE - 3],
    ["load", below],
    ["store", below],
    ["store", -16],
    ["fill", below, 1],
    ["fill", -1, 0],
    ["fill", 2 * PAGE, 1],
    ["copy", below, 0, 1],
    ["copy", 0, below, 1],
  ]) {
    t.throws(() => exports[name](...operands), /out of bounds/, `${name} ${operands}`);
  }
});

t.test("the cards do not count towards the memory limit", async (t) => {
  const { exports, memory, budget } = await tracked(WRITER, { limitBytes: 3 * PAGE });
  exports.grow(1);
  t.strictSame([memory.pages, budget.denials], [3, 0]);
  exports.grow(1);
  t.strictSame([memory.pages, budget.denials], [3, 1]);
});

t.test("a memory larger than the cards cover is put back whole", async (t) => {
  const { sandbox, exports, isAsNew } = await tracked(WRITER.replace('"memory") 2', '"memory") 1100'), {
    limitBytes: 128 * MB,
  });
  exports.store(65 * MB);
  exports.fill(64 * MB - 300, 600);
  t.ok(sandbox.reset() && isAsNew());
});

t.test("a write that cannot be tracked is refused", async (t) => {
  const atomic = await assemble("(memory 1) (func (i32.atomic.store (i32.const 0) (i32.const 1)))");
  t.throws(() => instrumentTracked(atomic), /atomic/);
});
