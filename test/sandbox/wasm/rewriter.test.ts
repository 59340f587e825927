import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import t from "tap";
import {
  exportEntry,
  functionBody,
  functionType,
  HEADER,
  Kind,
  Op,
  Section,
  sized,
  Type,
  vector,
} from "#gateway/sandbox/wasm/binary";
import { instrument } from "#gateway/sandbox/wasm/instrument";
import { InstructionReader } from "#gateway/sandbox/wasm/rewrite/instructions";
import { UnsupportedWasm } from "#gateway/sandbox/wasm/rewrite/reader";
import { assemble, compile, enclose, PAGE } from "./guest.ts";
import { imports, program } from "./programs.ts";

const seed = 20_261_221;
const inputs = fc.array(fc.integer(), { minLength: 2, maxLength: 4 });

/** Everything that a run shows of the guest's state. */
function observe(exports, input) {
  const results = exports.run(input);
  return [...results, crc32(new Uint8Array(exports.memory.buffer, 0, results.at(-1) * PAGE))].join();
}

/** A module with one function, written as bytes, and one of everything else for it to refer to. */
function moduleAround(code, results = []) {
  const sections = [
    [Section.type, vector([functionType([], results), functionType([], [])])],
    [Section.function, vector([[0]])],
    [Section.table, vector([[Type.funcref, 0, 1]])],
    [Section.memory, vector([[0, 1]])],
    [Section.tag, vector([[0, 1]])],
    [Section.global, vector([[Type.i32, 1, Op.i32Const, 0, Op.end]])],
    [Section.export, vector([exportEntry("f", Kind.function, 0)])],
    [Section.element, vector([[1, 0, 1, 0]])],
    [Section.dataCount, [1]],
    [Section.code, vector([functionBody(code)])],
    [Section.data, vector([[1, 0]])],
  ];
  return Uint8Array.from([...HEADER, ...sections.flatMap(([id, contents]) => [id, ...sized(contents)])]);
}

t.test("an instrumented module computes what the original does", async (t) => {
  const property = fc.asyncProperty(program, inputs, async (wat, values) => {
    const wasm = await assemble(wat);
    const original = new WebAssembly.Instance(new WebAssembly.Module(wasm), imports).exports;
    const { exports } = enclose(new WebAssembly.Module(instrument(wasm)), { imports });
    return values.every((value) => observe(exports, value) === observe(original, value));
  });
  await t.resolves(fc.assert(property, { seed, numRuns: 100 }));
});

t.test("a reset instance computes what a new one does", async (t) => {
  const property = fc.asyncProperty(program, inputs, async (wat, values) => {
    const module = await compile(wat);
    const { sandbox, exports } = enclose(module, { imports });
    sandbox.snapshot();
    return values.every(
      (value) => observe(exports, value) === observe(enclose(module, { imports }).exports, value) && sandbox.reset(),
    );
  });
  await t.resolves(fc.assert(property, { seed: seed + 1, numRuns: 100 }));
});

t.test("a damaged module is refused, or comes out as valid as it went in", async (t) => {
  const samples = await Promise.all(fc.sample(program, { seed, numRuns: 10 }).map(assemble));
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const seen = { refused: 0, accepted: 0 };
  const property = fc.property(fc.constantFrom(...samples), fc.noBias(damage), (sample, changes) => {
    const wasm = Uint8Array.from(sample);
    for (const [position, byte] of changes) wasm[position % wasm.length] = byte;
    try {
      const valid = WebAssembly.validate(instrument(wasm));
      seen.accepted++;
      return valid && WebAssembly.validate(wasm);
    } catch (error) {
      seen.refused++;
      return error instanceof UnsupportedWasm;
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed, numRuns: 4000 }));
  t.ok(seen.refused > 100 && seen.accepted > 100, "the damage reaches both outcomes");
  for (let length = HEADER.length + 1; length < 20; length++) {
    t.throws(() => instrument(samples[0].subarray(0, length)), UnsupportedWasm);
  }
});

t.test("each instruction is as long as V8 takes it to be", async (t) => {
  const resultTypes = [[], ...["i32", "i64", "f32", "f64", "v128", "funcref"].map((type) => [Type[type]])];
  const withZeros = (opcode, count) => [...opcode, ...new Array(count).fill(0)];
  const accepts = (code, results) => WebAssembly.validate(moduleAround([Op.unreachable, ...code], results));
  const opcodes = Array.from({ length: 0xfb }, (_, code) => [code]);
  for (const prefix of [0xfc, 0xfd, 0xfe]) {
    for (let code = 0; code < 0x180; code++) opcodes.push([prefix, (code & 0x7f) | 0x80, code >> 7]);
  }

  // A zero is a valid operand and also `unreachable`, so the fewest zeros that V8 accepts are the operands.
  const typedReferences = [0x14, 0x15, 0xd3, 0xd4, 0xd5, 0xd6, 0xd0];
  const known = opcodes.filter((opcode) => !typedReferences.includes(opcode[0]) && accepts(withZeros(opcode, 17), []));
  const disagreements = known.filter((opcode) => {
    let zeros = 0;
    while (!resultTypes.some((results) => accepts(withZeros(opcode, zeros), results))) zeros++;
    const reader = new InstructionReader(Uint8Array.from(withZeros(opcode, 17)));
    reader.instruction();
    return reader.offset !== opcode.length + zeros;
  });
  t.same(disagreements, []);
  t.ok(known.length > 400);
});

t.test("numbers may be padded", async (t) => {
  const padded = [0x80, 0x80, 0x80, 0x80, 0x00];
  const never = [Op.i32Const, 0, Op.if, Type.empty, Op.i32Const, 0, Op.callIndirect, ...padded, ...padded, Op.end];
  const spin = [Op.loop, Type.empty, Op.br, ...padded, Op.end];
  const module = new WebAssembly.Module(instrument(moduleAround([...never, ...spin])));
  const { exports, budget } = enclose(module, { allowedChecks: 1 });
  t.throws(exports.f, WebAssembly.RuntimeError);
  t.equal(budget.checks, 2);
});

t.test("what cannot be contained is refused by name", async (t) => {
  const cases = [
    ["(memory 1 1 shared)", /a shared memory/],
    ['(import "a" "b" (memory 1 1 shared))', /a shared memory/],
    ["(memory i64 1)", /a 64-bit memory/],
    ["(table i64 1 funcref)", /a 64-bit table/],
    ["(type (struct (field i32)))", /garbage collection/],
    ["(func (drop (ref.i31 (i32.const 1))))", /garbage collection/],
    ["(table 1 exnref)", /a table of exceptions/],
    ["(tag (param exnref))", /an exception that holds another/],
    ["(func (param i64) (i64.add128 (local.get 0) (local.get 0)))", /the instruction 0xfc 0x13/],
    ['(func (export "mik.sandbox.start"))', /reserved export name/],
    // Global 0 would be the fuel, and table 0 the hooks.
    ["(func (global.set 0 (i32.const 1)))", /not valid.*global/],
    ["(func (table.set 0 (i32.const 0) (ref.null func)))", /not valid.*table/],
  ];
  for (const [wat, message] of cases) await t.rejects(compile(wat), { name: "UnsupportedWasm", message }, wat);
  t.throws(() => instrument(new Uint8Array(0)), /does not start as a core module/);
});

t.test("extended constants work, and stacks keep their names", async (t) => {
  const { exports } = enclose(
    await compile(`(global (export "sum") i32 (i32.add (i32.const 40) (i32.const 2)))
      (func $give_up (export "run") unreachable)`),
  );
  t.equal(exports.sum.value, 42);
  t.throws(exports.run, { stack: /give_up/ });
});

t.test("a long chain of calls does not exhaust the rewriter's stack", async (t) => {
  const chain = Array.from({ length: 20_000 }, (_, index) => `(func (call ${index + 1}))`).join("");
  t.type(await compile(`${chain} (func)`), WebAssembly.Module);
});

t.test("QuickJS comes out valid", async (t) => {
  const file = createRequire(import.meta.url).resolve("@jitl/quickjs-wasmfile-release-sync/wasm");
  t.ok(WebAssembly.validate(instrument(readFileSync(file))));
});
