/**
 * Compression runs on the guest's thread, a bounded step at a time, so it counts against the guest. pako does it, since its
 * state is plain data that can follow a job to another thread, and that of Node's zlib is not.
 */
import { createRequire } from "node:module";
import type * as Pako from "pako";
import { type CompressionQuestion, MAX_STEP_BYTES, type Progress } from "../../../sdk/capabilities/compression.ts";
import { type Answer, DONE } from "../../../sdk/runtime/channel.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import { bytes, expect, number } from "../checks.ts";
import type { Capability } from "../index.ts";

/** The most streams that a call may have open. One that compresses holds about 270 KB. */
const MAX_OPEN = 16;
const WINDOW_BITS: Record<string, number> = { gzip: 31, deflate: 15, "deflate-raw": -15 };
const [DEFAULT_LEVEL, DEFLATED, MEMORY_LEVEL] = [6, 8, 8];

interface Coder {
  stream: Pako.ZStream;
  compresses: boolean;
  hasEnded: boolean;
}

/** Loaded on first use. */
let pako: typeof Pako;

function refuse(detail: string): Answer {
  return { code: "TypeError", detail };
}

function open(compresses: boolean, windowBits: number): Coder {
  const stream = new pako.ZStream();
  if (compresses)
    pako.zlibDeflateInit2(stream, DEFAULT_LEVEL, DEFLATED, windowBits, MEMORY_LEVEL, pako.Z_DEFAULT_STRATEGY);
  else pako.zlibInflateInit2(stream, windowBits);
  return { stream, compresses, hasEnded: false };
}

function step(coder: Coder, input: Uint8Array, isLast: boolean): Answer {
  if (coder.hasEnded) {
    return input.length > 0
      ? refuse("There is more data after the end of the compressed data")
      : { value: [0, false], body: "" };
  }
  const { stream, compresses } = coder;
  const output = Buffer.allocUnsafeSlow(MAX_STEP_BYTES);
  Object.assign(stream, { input, next_in: 0, avail_in: input.length, output, next_out: 0, avail_out: output.length });
  const flush = isLast && compresses ? pako.Z_FINISH : pako.Z_NO_FLUSH;
  const status = (compresses ? pako.zlibDeflate : pako.zlibInflate)(stream, flush);
  Object.assign(stream, { input: NO_BYTES, output: NO_BYTES });
  coder.hasEnded = status === pako.Z_STREAM_END;
  if (!coder.hasEnded && status !== pako.Z_OK && status !== pako.Z_BUF_ERROR) {
    return refuse(`The compressed data is not valid: ${stream.msg || "it needs a dictionary"}`);
  }
  const hasMore = !coder.hasEnded && stream.avail_out === 0;
  if (isLast && !coder.hasEnded && !hasMore) return refuse("The compressed data ends too early");
  return { value: [stream.next_in, hasMore] satisfies Progress, body: output.subarray(0, stream.next_out) };
}

export const capability: Capability = {
  inline({ value, body }, job) {
    expect(Array.isArray(value) && body.length <= MAX_STEP_BYTES, "a malformed message");
    pako ??= createRequire(import.meta.url)("pako");
    const [verb, id, direction, format = ""] = value as CompressionQuestion;
    const coders = job.local("compression", () => new Map<number, Coder>());
    if (verb === "close") coders.delete(id);
    else if (verb === "open") {
      expect(Object.hasOwn(WINDOW_BITS, format), "an unknown format");
      if (coders.size === MAX_OPEN) return refuse(`A call may have ${MAX_OPEN} compression streams under way at once`);
      coders.set(number(id), open(direction === "compress", WINDOW_BITS[format] as number));
    } else {
      const coder = coders.get(id);
      return coder ? step(coder, bytes(body), verb === "finish") : refuse("The stream was begun outside this request");
    }
    return DONE;
  },
};
