/**
 * jco's glue trusts its guest and keeps its state to itself. These edits put it under a `GlueHost`, named `$host`. They
 * fit the output of the pinned transpiler and no other.
 */
const EDITS: [find: RegExp, replacement: string][] = [
  [/^export function instantiate\(/m, "function instantiate("],

  // Tracing reads process.env several times in each call, and only WASI 0.3 needs tasks.
  [/^ *_debugLog\('\[iface=[^\n]*(?:\);|\{\n[^}]*\}\);)\n/gm, ""],
  [/!globalThis\?\.process\?\.env\?\.JCO_DEBUG/g, "true"],
  [/const _\w+_currentTaskID = startCurrentTask\(.*\);/g, "$host.cross();"],
  [/^ *endCurrentTask\(\d+\);\n/gm, ""],

  // The host owns the handle tables, to bound and reset them.
  [/(const handleTable\d+) = \[T_FLAG, 0\];/g, "$1 = $host.handles.newHandleTable();"],
  [/(const captureTable\d+) ?= new Map\(\);/g, "$1 = $host.handles.newResourceTable();"],
  [
    /(function rscTableCreate(?:Own|Borrow) ?\(table, rep\) \{[^}]*?)(table\.push\()/g,
    "$1$host.beforeNewHandle(table); $2",
  ],

  // For a handle that leads nowhere the glue makes up an object, and marks every borrowed one in case it did.
  [
    /(if \(!rsc\d+\) \{\s*)rsc\d+ = Object\.create\(.*\);(?:\s*Object\.defineProperty\(.*\);)+/g,
    "$1$host.unknownHandle();",
  ],
  [/^ *curResourceBorrows\.push\(rsc\d+\);\n/gm, ""],
  [/^ *for \(const rsc of curResourceBorrows\) \{[^}]*\}\s*curResourceBorrows = \[\];\n/gm, ""],

  // What leaves guest memory is counted, and must lie within it: `ArrayBuffer.slice` would silently cut it short.
  [/new Uint8Array\((memory\d+)\.buffer\.slice\((\w+), \2 \+ (\w+) \* 1\)\)/g, "$host.liftBytes($1, $2, $3)"],
  [/utf8Decoder\.decode\(new Uint8Array\((memory\d+)\.buffer, (\w+), (\w+)\)\)/g, "$host.liftString($1, $2, $3)"],
  [/utf16Decoder\.decode\(new Uint16Array\((memory\d+)\.buffer, (\w+), (\w+)\)\)/g, "$host.liftUtf16($1, $2, $3)"],
  [/var result\d+ = \[\];\s*for \(let i = 0; i < (len\d+); i\+\+\)/g, "$host.beforeList($1); $&"],

  // Between the parts of a composition, each load and store would make a view of its own.
  [/new DataView\((exports\d+\.memory)\.buffer\)/g, "dataView($1)"],

  // Strings are encoded straight into the guest's memory.
  [
    /let buf = utf8Encoder\.encode\(s\);[^}]*?return ptr;/,
    "const ptr = $host.lowerString(s, realloc, memory); utf8EncodedLen = $host.loweredBytes; return ptr;",
  ],

  // Asking a small array for its buffer makes V8 allocate one.
  [/new Uint8Array\((val\d+)\.buffer \|\| \1, \1\.byteOffset, len\d+ \* 1\)/g, "$1"],
];

const UNREACHABLE_DROP =
  /(rscTableRemove\((\w+), handle\);\s*if \(handleEntry\.own\) \{\s*)throw .*unreachable trampoline.*/g;

/** Turns the transpiler's module into `Translation.glue`. */
export function adaptGlue(source: string): string {
  const edited = EDITS.reduce((text, [find, replacement]) => text.replace(find, replacement), mendDrops(source));
  return `"use strict";
${edited}
return instantiate((name) => $host.module(name), $host.imports(), (module, imports) => $host.instantiate(module, imports));`;
}

/**
 * The transpiler takes a resource that no imported function mentions to be unreachable, and its drop throws. But a
 * handler that ignores its request still drops it. The export's own glue tells which table holds the resource; one that
 * was passed on within a composition is left for the reset to clear.
 */
function mendDrops(source: string): string {
  return source.replace(UNREACHABLE_DROP, (_, head: string, handles: string) => {
    const resources = new RegExp(`(captureTable\\d+)\\.set\\(.*\\s*.*\\(${handles}, rep\\)`).exec(source)?.[1];
    return resources ? `${head}${resources}.delete(handleEntry.rep);` : head;
  });
}
