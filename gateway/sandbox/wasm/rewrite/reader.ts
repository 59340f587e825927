import { Type } from "../binary.ts";

/** A module that cannot be run in the sandbox. The message says why. */
export class UnsupportedWasm extends Error {
  override readonly name = "UnsupportedWasm";
}

export function malformed(cause: string): UnsupportedWasm {
  return new UnsupportedWasm(`The WebAssembly is not valid: ${cause}`);
}

export function unsupported(feature: string): UnsupportedWasm {
  return new UnsupportedWasm(`The WebAssembly uses ${feature}, which the sandbox does not support`);
}

/** V8 keeps such objects on its own heap, out of reach of the memory limit. */
export const GC = "garbage collection or typed references";

const VALUE_TYPES = new Set<number>([Type.i32, Type.i64, Type.f32, Type.f64, Type.v128]);
for (const reference of [Type.funcref, Type.externref, Type.exnref]) VALUE_TYPES.add(reference);

/** A cursor that never leaves its bytes. Numbers may be padded, as linkers leave them. */
export class Reader {
  readonly bytes: Uint8Array;
  offset = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get done(): boolean {
    return this.offset === this.bytes.length;
  }

  peek(): number {
    const byte = this.bytes[this.offset];
    if (byte === undefined) throw malformed("it is cut short");
    return byte;
  }

  byte(): number {
    const byte = this.peek();
    this.offset++;
    return byte;
  }

  u32(): number {
    let value = 0;
    for (let shift = 0; shift < 35; shift += 7) {
      const byte = this.byte();
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
    throw malformed("a number is too long");
  }

  /** Passes a number of any width and sign. */
  skipNumber(): void {
    while (this.byte() >= 0x80);
  }

  skip(length: number): void {
    if (length > this.bytes.length - this.offset) throw malformed("it is cut short");
    this.offset += length;
  }

  /** Bytes that follow their length. */
  sized(): Uint8Array {
    const length = this.u32();
    this.skip(length);
    return this.bytes.subarray(this.offset - length, this.offset);
  }

  rest(): Uint8Array {
    return this.bytes.subarray(this.offset);
  }

  name(): string {
    return Buffer.from(this.sized()).toString();
  }

  /** `readEntry` must take at least one byte, so that a false count cannot keep it going. */
  vector<Entry>(readEntry: () => Entry): Entry[] {
    const entries: Entry[] = [];
    for (let left = this.u32(); left > 0; left--) entries.push(readEntry());
    return entries;
  }

  valueType(): number {
    const type = this.byte();
    if (VALUE_TYPES.has(type)) return type;
    throw type >= 0x63 && type <= 0x74 ? unsupported(GC) : unsupported(`the type 0x${type.toString(16)}`);
  }
}
