import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import { LRUCache } from "lru-cache";
import { SDK_MODULE } from "./code.ts";

/** `at name (file:line:column)` or `at file:line:column`. */
const FRAME = /^( {4}at (?:[^(]*\()?)([^:]+):(\d+):(\d+)(\)?)$/;

/** What QuickJS calls text that was given to `eval` or `JSON.parse`. */
const EVALUATED = "<input>";

const MAX_CACHED_CHARS = 8 * 1024 * 1024;

/** Decoding a map takes milliseconds, and a failing guest tends to fail on every request. */
const maps = new LRUCache<string, TraceMap>({
  maxSize: MAX_CACHED_CHARS,
  sizeCalculation: (_map, text) => text.length,
  memoMethod: (text) => new TraceMap(text),
});

function mapFrame(frame: string, map: TraceMap): string {
  const [, before, file, line, column, after] = FRAME.exec(frame) ?? [];
  // The guest can write any numbers, but none counts from 0.
  if (file === undefined || file === EVALUATED || Number(line) < 1 || Number(column) < 1) return frame;
  const found = originalPositionFor(map, { line: Number(line), column: Number(column) - 1 });
  return found.source === null ? frame : `${before}${found.source}:${found.line}:${found.column + 1}${after}`;
}

/** Points the frames of a QuickJS stack at the user's own files, and drops those of the engine's copy of the SDK. */
export function mapStack(stack: string, sourceMap: string): string {
  if (sourceMap === "") return stack;
  const map = maps.memo(sourceMap);
  return stack
    .split("\n")
    .filter((line) => !(line.startsWith("    at ") && line.includes(`(${SDK_MODULE}:`)))
    .map((line) => mapFrame(line, map))
    .join("\n");
}

/** The places in files that a stack passes through, innermost first. */
export function placesIn(stack: string): { file: string; line: number; column: number }[] {
  return stack.split("\n").flatMap((frame) => {
    const [, , file, line, column] = FRAME.exec(frame) ?? [];
    return file === undefined || file === EVALUATED ? [] : { file, line: Number(line), column: Number(column) };
  });
}
