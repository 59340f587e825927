import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import { LRUCache } from "lru-cache";
import { SDK_MODULE } from "./script-code.ts";

/** `at name (file:line:column)` or `at file:line:column`. */
const FRAME = /^( {4}at (?:[^(]*\()?)([^():]+):(\d+):(\d+)(\)?)$/;

const MAX_CACHED_CHARS = 8 * 1024 * 1024;

/** Decoding a map takes milliseconds, and a failing guest tends to fail on every request. */
const maps = new LRUCache<string, TraceMap>({
  maxSize: MAX_CACHED_CHARS,
  sizeCalculation: (_map, text) => text.length,
  memoMethod: (text) => new TraceMap(text),
});

function mapFrame(frame: string, map: TraceMap): string {
  const [, before, file, line, column, after] = FRAME.exec(frame) ?? [];
  // Text given to `eval` or `JSON.parse` is called `<input>`. The guest can write any numbers, but none counts from 0.
  if (file === undefined || file === "<input>" || Number(line) < 1 || Number(column) < 1) return frame;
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
