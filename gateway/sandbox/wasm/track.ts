import { constant, HEADER, Op, Section, Type, unsigned } from "./binary.ts";
import { CARD_COUNT, CARD_SHIFT, COVERED_BYTES } from "./cards.ts";
import { applyEdits, type Chunk, type Edit, join, readLocals, section } from "./rewrite/edits.ts";
import { InstructionReader } from "./rewrite/instructions.ts";
import { readOutline } from "./rewrite/outline.ts";
import { Reader, unsupported } from "./rewrite/reader.ts";

const { i32, i64, f32, f64 } = Type;
/** What each store instruction takes, in the order of their opcodes. */
const STORED_TYPES: number[] = [i32, i64, f32, f64, i32, i32, i64, i64, i64];

/** The locals that every function gains: an address, a length, and a value of each type. */
const ADDED_TYPES: number[] = [i32, i32, i32, i64, f32, f64];
const [ADDRESS, LENGTH, FIRST_VALUE] = [0, 1, 2];

/** SIMD and atomics have stores of their own, and the instructions behind their prefixes are numbered from here. */
const FIRST_UNTRACKED = 0xfd_0000;

const TO_CARD = [...constant(CARD_SHIFT), Op.i32ShrU, ...constant(CARD_COUNT - 1), Op.i32And];
const FILL = [Op.memoryFill >> 16, Op.memoryFill & 0xff, 0];

/** Rewrites a module so that each write to its memory sets a card in the table at `tableAddress`. */
export function trackWrites(wasm: Uint8Array, tableAddress: number): Uint8Array {
  const { sections, bodies, types, functions, importedFunctions } = readOutline(wasm);
  const code = bodies.flatMap((body, position) => {
    const parameters = types[functions[importedFunctions + position] as number] as number[];
    const { edited } = applyEdits(body, planMarks(body, parameters.length, tableAddress));
    return [unsigned(edited.length), edited];
  });
  const chunks: Chunk[] = [...sections].map(([id, contents]) =>
    section(id, id === Section.code ? [unsigned(bodies.length), ...code] : [contents]),
  );
  return join([HEADER, ...chunks]);
}

function planMarks(body: Uint8Array, parameters: number, tableAddress: number): Edit[] {
  const reader = new InstructionReader(body);
  const locals = readLocals(reader, parameters);
  const get = (added: number): number[] => [Op.localGet, ...unsigned(locals.count + added)];
  const set = (added: number): number[] => [Op.localSet, ...unsigned(locals.count + added)];
  const edits: Edit[] = [
    { offset: 0, replaces: locals.start, code: unsigned(locals.groups + ADDED_TYPES.length) },
    { offset: locals.end, code: ADDED_TYPES.flatMap((type) => [1, type]) },
  ];

  /** Copies the operands of the instruction that was just read into locals, and adds `mark` after it. */
  function surround(start: number, operands: number[], mark: number[][]): void {
    edits.push({ offset: start, code: [...operands.toReversed().flatMap(set), ...operands.flatMap(get)] });
    edits.push({ offset: reader.offset, code: mark.flat() });
  }

  while (!reader.done) {
    const start = reader.offset;
    const op = reader.instruction();
    const type = STORED_TYPES[op - Op.i32Store];
    if (type !== undefined) {
      const offset = offsetOf(body.subarray(start + 1));
      const displace = offset === 0 ? [] : [...constant(offset), Op.i32Add];
      const mark = [get(ADDRESS), displace, TO_CARD, constant(1), [Op.i32Store8, 0], unsigned(tableAddress)];
      surround(start, [ADDRESS, ADDED_TYPES.indexOf(type, FIRST_VALUE)], mark);
    } else if (op === Op.memoryCopy || op === Op.memoryFill) {
      const firstCard = [...get(ADDRESS), ...TO_CARD, ...constant(tableAddress), Op.i32Add];
      const limit = constant(COVERED_BYTES);
      const length = [...get(LENGTH), ...limit, ...get(LENGTH), ...limit, Op.i32LtU, Op.select];
      // Each end can lie in a card that the length does not count.
      const cards = [...length, ...constant(CARD_SHIFT), Op.i32ShrU, ...constant(2), Op.i32Add];
      surround(start, [ADDRESS, FIRST_VALUE, LENGTH], [firstCard, constant(1), cards, FILL]);
    } else if (op === Op.memoryInit || op >= FIRST_UNTRACKED) throw unsupported("a write that cannot be tracked");
  }
  return edits;
}

/** A store's operands are its alignment, then its offset. */
function offsetOf(operands: Uint8Array): number {
  const reader = new Reader(operands);
  reader.u32();
  return reader.u32();
}
