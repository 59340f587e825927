/** The parts of WebAssembly's binary format that the gateway writes or looks for. */

export const HEADER: readonly number[] = [0x00, 0x61, 0x73, 0x6d, 0x01, 0x00, 0x00, 0x00];
export const PAGE_BYTES = 65_536;

/** Section ids, listed in the order in which a module must have them. */
export const Section = {
  type: 1,
  import: 2,
  function: 3,
  table: 4,
  memory: 5,
  tag: 13,
  global: 6,
  export: 7,
  start: 8,
  element: 9,
  dataCount: 12,
  code: 10,
  data: 11,
  custom: 0,
} as const;

export const Kind = { function: 0, table: 1, memory: 2, global: 3, tag: 4 } as const;

/** The flags of a memory's or a table's limits. */
export const Limit = { hasMaximum: 1, shared: 2, is64Bit: 4 } as const;

export const MUTABLE = 1;

export const Type = {
  i32: 0x7f,
  i64: 0x7e,
  f32: 0x7d,
  f64: 0x7c,
  v128: 0x7b,
  funcref: 0x70,
  externref: 0x6f,
  exnref: 0x69,
  function: 0x60,
  /** The type of a block that takes and leaves nothing. */
  empty: 0x40,
} as const;

/** An instruction behind a prefix byte is numbered `prefix << 16 | index`. */
export const Op = {
  unreachable: 0x00,
  block: 0x02,
  loop: 0x03,
  if: 0x04,
  else: 0x05,
  try: 0x06,
  catch: 0x07,
  throw: 0x08,
  rethrow: 0x09,
  throwRef: 0x0a,
  end: 0x0b,
  br: 0x0c,
  brIf: 0x0d,
  brTable: 0x0e,
  return: 0x0f,
  call: 0x10,
  callIndirect: 0x11,
  returnCall: 0x12,
  returnCallIndirect: 0x13,
  delegate: 0x18,
  catchAll: 0x19,
  select: 0x1b,
  tryTable: 0x1f,
  localGet: 0x20,
  localSet: 0x21,
  localTee: 0x22,
  globalGet: 0x23,
  globalSet: 0x24,
  tableGet: 0x25,
  tableSet: 0x26,
  i32Store: 0x36,
  i32Store8: 0x3a,
  memorySize: 0x3f,
  memoryGrow: 0x40,
  i32Const: 0x41,
  i32Eqz: 0x45,
  i32LtS: 0x48,
  i32LtU: 0x49,
  i32Add: 0x6a,
  i32Sub: 0x6b,
  i32And: 0x71,
  i32ShrU: 0x76,
  refFunc: 0xd2,
  memoryInit: 0xfc_0008,
  dataDrop: 0xfc_0009,
  memoryCopy: 0xfc_000a,
  memoryFill: 0xfc_000b,
  tableInit: 0xfc_000c,
  elemDrop: 0xfc_000d,
  tableCopy: 0xfc_000e,
  tableGrow: 0xfc_000f,
  tableFill: 0xfc_0011,
} as const;

export function unsigned(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...unsigned(value >>> 7)];
}

/** The instruction that pushes a number which is not negative. */
export function constant(value: number): number[] {
  const bytes: number[] = [Op.i32Const];
  let rest = value;
  for (; rest >= 0x40; rest >>>= 7) bytes.push((rest & 0x7f) | 0x80);
  bytes.push(rest);
  return bytes;
}

export function sized(bytes: readonly number[]): number[] {
  return [...unsigned(bytes.length), ...bytes];
}

export function vector(entries: readonly number[][]): number[] {
  return [...unsigned(entries.length), ...entries.flat()];
}

export function name(text: string): number[] {
  return sized([...Buffer.from(text)]);
}

export type Signature = [params: number[], results: number[]];

export function functionType(params: number[], results: number[]): number[] {
  return [Type.function, ...sized(params), ...sized(results)];
}

/** An entry of the code section, with no locals. */
export function functionBody(code: number[]): number[] {
  return sized([0, ...code, Op.end]);
}

export function exportEntry(exportName: string, kind: number, index: number): number[] {
  return [...name(exportName), kind, ...unsigned(index)];
}

export function assemble(sections: [id: number, entries: number[][]][]): WebAssembly.Module {
  const bytes = sections.flatMap(([id, entries]) => [id, ...sized(vector(entries))]);
  return new WebAssembly.Module(Uint8Array.from([...HEADER, ...bytes]));
}
