import { constant, HEADER, Limit, Op, PAGE_BYTES, Section, Type, unsigned } from "./binary.ts";
import { CARD_COUNT, type CardLayout } from "./cards.ts";
import { applyEdits, type Chunk, type Edit, join, readLocals, section } from "./rewrite/edits.ts";
import { InstructionReader } from "./rewrite/instructions.ts";
import { type Outline, readOutline } from "./rewrite/outline.ts";
import { Reader, unsupported } from "./rewrite/reader.ts";

const { i32, i64, f32, f64, v128 } = Type;

/** What each store instruction takes. Those of SIMD store a whole vector, or one lane of it. */
const STORED_TYPES = new Map<number, number>([
  ...[i32, i64, f32, f64, i32, i32, i64, i64, i64].map((type, index): [number, number] => [Op.i32Store + index, type]),
  ...[0x0b, 0x58, 0x59, 0x5a, 0x5b].map((code): [number, number] => [0xfd_0000 | code, v128]),
]);

/** The locals that a function gains: an address, a length, and a value of each type. */
const ADDED_TYPES: number[] = [i32, i32, i32, i64, f32, f64, v128];
const [ADDRESS, LENGTH, FIRST_VALUE] = [0, 1, 2];

const FIRST_ATOMIC = 0xfe_0000;
const FILL = [Op.memoryFill >> 16, Op.memoryFill & 0xff, 0];
const MAX_PAGES = 2 ** 16;
const PASSIVE = 1;
const NAMES_MEMORY = 2;

/** Rewrites a valid module so that each write to its memory sets a card. Throws `UnsupportedWasm` if it cannot. */
export function trackWrites(wasm: Uint8Array, layout: CardLayout): Uint8Array {
  const outline = readOutline(wasm);
  const { sections, bodies, types, functions, importedFunctions } = outline;
  if (outline.memories > 1) throw unsupported("more than one memory");
  const code = bodies.flatMap((body, position) => {
    const parameters = types[functions[importedFunctions + position] as number] as number[];
    const { edited } = applyEdits(body, planBody(body, parameters.length, layout));
    return [unsigned(edited.length), edited];
  });
  const chunks: Chunk[] = [...sections].map(([id, contents]) => {
    if (id === Section.code) return section(id, [unsigned(bodies.length), ...code]);
    const edits = id === Section.data ? moveSegments(contents, layout) : raiseLimits(contents, outline, layout);
    return section(id, [applyEdits(contents, edits).edited]);
  });
  return join([HEADER, ...chunks]);
}

function planBody(body: Uint8Array, parameters: number, { tableAddress, cardShift, guestStart }: CardLayout): Edit[] {
  const reader = new InstructionReader(body);
  const locals = readLocals(reader, parameters);
  const get = (added: number): number[] => [Op.localGet, ...unsigned(locals.count + added)];
  const set = (added: number): number[] => [Op.localSet, ...unsigned(locals.count + added)];
  const toCard = [...constant(cardShift), Op.i32ShrU, ...constant(CARD_COUNT - 1), Op.i32And];
  const markStore = [...toCard, ...constant(1), Op.i32Store8, 0, ...unsigned(tableAddress)];
  const edits: Edit[] = [];
  let added = 0;

  /** An address that would wrap around stays as it is, and so stays out of bounds. */
  function moved(local: number): number[] {
    const start = constant(guestStart);
    const sum = [...get(local), ...start, Op.i32Add];
    return guestStart === 0 ? get(local) : [...get(local), ...sum, ...sum, ...start, Op.i32LtU, Op.select];
  }

  function markBulk(): number[] {
    const covered = constant(CARD_COUNT << cardShift);
    const length = [...get(LENGTH), ...covered, ...get(LENGTH), ...covered, Op.i32LtU, Op.select];
    // Each end can lie in a card that the length does not count.
    const cards = [...length, ...constant(cardShift), Op.i32ShrU, ...constant(2), Op.i32Add];
    return [...get(ADDRESS), ...toCard, ...constant(tableAddress), Op.i32Add, ...constant(1), ...cards, ...FILL];
  }

  /** A static offset is added without wrapping around, so moving that costs nothing as the guest runs. */
  function moveOffset(): void {
    const { offsetAt, staticOffset } = reader;
    if (guestStart === 0 || offsetAt === undefined) return;
    if (staticOffset + guestStart >= 2 ** 31) throw unsupported("an offset of 2 GB or more");
    edits.push({ offset: offsetAt, replaces: reader.offsetEnd - offsetAt, code: unsigned(staticOffset + guestStart) });
  }

  while (!reader.done) {
    const start = reader.offset;
    const op = reader.instruction();
    const type = STORED_TYPES.get(op);
    if (type !== undefined) {
      const value = ADDED_TYPES.indexOf(type, FIRST_VALUE);
      const displace = reader.staticOffset === 0 ? [] : [...constant(reader.staticOffset), Op.i32Add];
      added = Math.max(added, value + 1);
      edits.push({ offset: start, code: set(value).concat(set(ADDRESS), get(ADDRESS), get(value)) });
      moveOffset();
      edits.push({ offset: reader.offset, code: get(ADDRESS).concat(displace, markStore) });
    } else if (op === Op.memoryCopy || op === Op.memoryFill || op === Op.memoryInit) {
      const source = op === Op.memoryCopy ? moved(FIRST_VALUE) : get(FIRST_VALUE);
      const operands = [...[LENGTH, FIRST_VALUE, ADDRESS].flatMap(set), ...moved(ADDRESS), ...source, ...get(LENGTH)];
      added = Math.max(added, FIRST_VALUE + 1);
      edits.push({ offset: start, code: operands }, { offset: reader.offset, code: markBulk() });
    } else if (op >= FIRST_ATOMIC) throw unsupported("an atomic instruction");
    else moveOffset();
  }
  const declarations: Edit[] = [
    { offset: 0, replaces: locals.start, code: unsigned(locals.groups + added) },
    { offset: locals.end, code: ADDED_TYPES.slice(0, added).flatMap((type) => [1, type]) },
  ];
  return declarations.concat(edits);
}

/** Gives the memory room for what lies below the guest, if the section `contents` defines or imports it. */
function raiseLimits(contents: Uint8Array, { memoryLimits }: Outline, { guestStart }: CardLayout): Edit[] {
  if (memoryLimits?.section !== contents) return [];
  const { offset } = memoryLimits;
  const reader = new Reader(contents.subarray(offset));
  const raised = (): number[] => unsigned(Math.min(reader.u32() + guestStart / PAGE_BYTES, MAX_PAGES));
  const flags = reader.byte();
  const code = [flags, ...raised(), ...(flags & Limit.hasMaximum ? raised() : [])];
  return [{ offset, replaces: reader.offset, code }];
}

function moveSegments(contents: Uint8Array, { guestStart }: CardLayout): Edit[] {
  if (guestStart === 0) return [];
  const reader = new InstructionReader(contents);
  const segments = reader.vector((): Edit[] => {
    const kind = reader.u32();
    if (kind === NAMES_MEMORY) reader.u32();
    if (kind !== PASSIVE) reader.skipConstantExpression();
    const end = reader.offset - 1;
    reader.sized();
    return kind === PASSIVE ? [] : [{ offset: end, code: [...constant(guestStart), Op.i32Add] }];
  });
  return segments.flat();
}
