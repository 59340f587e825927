/**
 * Finds where each instruction ends. It must agree with V8 to the byte, or a guest could hide a loop inside what is
 * taken here for an operand, so whatever is not listed is refused.
 */
import { Op, Type } from "../binary.ts";
import { GC, Reader, unsupported } from "./reader.ts";

type Operands =
  | "none"
  | "index"
  | "twoIndexes"
  | "number"
  | "blockType"
  | "labels"
  | "handlers"
  | "valueTypes"
  | "heapType"
  | "address"
  | "addressAndLane"
  | "oneByte"
  | "fourBytes"
  | "eightBytes"
  | "sixteenBytes";

/** Lays out opcodes, given in hexadecimal as single values and ranges, for look-up by number. */
function layOut(opcodes: Partial<Record<Operands, string>>): (Operands | undefined)[] {
  const table = new Array<Operands | undefined>(0x200).fill(undefined);
  for (const [operands, ranges] of Object.entries(opcodes)) {
    for (const range of ranges.split(" ")) {
      const [first = 0, last = first] = range.split("-").map((digits) => Number.parseInt(digits, 16));
      table.fill(operands as Operands, first, last + 1);
    }
  }
  return table;
}

const PLAIN = layOut({
  none: "00-01 05 0a-0b 0f 19-1b 45-c4 d1",
  index: "07-09 0c-0d 10 12 18 20-26 3f-40 d2",
  twoIndexes: "11 13",
  number: "41-42",
  blockType: "02-04 06",
  labels: "0e",
  handlers: "1f",
  valueTypes: "1c",
  heapType: "d0",
  address: "28-3e",
  fourBytes: "43",
  eightBytes: "44",
});

/** Behind the prefixes 0xfc (bulk memory and tables), 0xfd (SIMD) and 0xfe (atomics). */
const FIRST_PREFIX = 0xfc;
const PREFIXED = [
  layOut({ none: "00-07", index: "09 0b 0d 0f-11", twoIndexes: "08 0a 0c 0e" }),
  layOut({
    none: "0e-14 23-53 5e-113",
    address: "00-0b 5c-5d",
    addressAndLane: "54-5b",
    oneByte: "15-22",
    sixteenBytes: "0c-0d",
  }),
  layOut({ address: "00-02 10-4e", oneByte: "03" }),
];

const GC_OPCODES = [0x14, 0x15, 0xd3, 0xd4, 0xd5, 0xd6, 0xfb];
const HAS_MEMORY_INDEX = 0x40;

export class InstructionReader extends Reader {
  /** The first operand of the last instruction, if that is an index. */
  index = 0;
  /** Where the last `br_table` or `try_table` can lead. */
  labels: number[] = [];
  /** Where the last instruction has its static offset, if it reaches memory through one. */
  offsetAt: number | undefined;
  offsetEnd = 0;
  staticOffset = 0;

  /** Reads one instruction, and returns its number as in `Op`. */
  instruction(): number {
    this.offsetAt = undefined;
    const first = this.byte();
    const table = first < FIRST_PREFIX ? undefined : PREFIXED[first - FIRST_PREFIX];
    const code = table ? this.u32() : first;
    const operands = (table ?? PLAIN)[code];
    if (operands === undefined) {
      if (GC_OPCODES.includes(first)) throw unsupported(GC);
      throw unsupported(`the instruction ${table ? `0x${first.toString(16)} ` : ""}0x${code.toString(16)}`);
    }
    this.#operands(operands);
    return table ? (first << 16) | code : code;
  }

  skipConstantExpression(): void {
    while (this.instruction() !== Op.end);
  }

  #operands(operands: Operands): void {
    switch (operands) {
      case "none":
        break;
      case "index":
        this.index = this.u32();
        break;
      case "number":
        this.skipNumber();
        break;
      case "address":
        this.#address();
        break;
      case "blockType":
        this.#blockType();
        break;
      case "twoIndexes":
        this.index = this.u32();
        this.u32();
        break;
      case "labels":
        this.labels = this.vector(() => this.u32());
        this.labels.push(this.u32());
        break;
      case "handlers":
        this.#blockType();
        this.labels = this.vector(() => this.#handler());
        break;
      case "valueTypes":
        this.vector(() => this.valueType());
        break;
      case "heapType":
        this.valueType();
        break;
      case "addressAndLane":
        this.#address();
        this.skip(1);
        break;
      default:
        this.skip(OPERAND_BYTES[operands]);
    }
  }

  #address(): void {
    if (this.u32() & HAS_MEMORY_INDEX) this.u32();
    this.offsetAt = this.offset;
    this.staticOffset = this.u32();
    this.offsetEnd = this.offset;
  }

  /** A signed number: a type index, unless it is negative. */
  #blockType(): void {
    const start = this.offset;
    this.skipNumber();
    const isIndex = ((this.bytes[this.offset - 1] ?? 0) & 0x40) === 0;
    if (isIndex || this.bytes[start] === Type.empty) return;
    this.offset = start;
    this.valueType();
  }

  #handler(): number {
    const namesTag = this.byte() < 2;
    if (namesTag) this.u32();
    return this.u32();
  }
}

const OPERAND_BYTES = { oneByte: 1, fourBytes: 4, eightBytes: 8, sixteenBytes: 16 };
