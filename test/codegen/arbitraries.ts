import { readFileSync } from "node:fs";
import fc from "fast-check";

const SOUND = readFileSync(new URL("shop.ro", import.meta.url), "utf8");
const PIECES = [
  ...new Set(SOUND.match(/\w+|"[^"]*"|\S/g)),
  "\n",
  "\r",
  " ",
  '"',
  "/*",
  "*/",
  "//",
  "\0",
  "\ud800",
  "-1e999",
];

const piece = fc.oneof(
  { weight: 9, arbitrary: fc.constantFrom(...PIECES) },
  fc.string({ unit: "binary", maxLength: 3 }),
);
const edit = fc.tuple(fc.nat(SOUND.length), fc.nat(12), fc.oneof(piece, fc.constant("")));

/** The language's own pieces in any order, or a sound schema after a few edits. */
export const anyText = fc.oneof(
  fc.array(piece, { maxLength: 60 }).map((pieces) => pieces.join(" ")),
  fc
    .array(edit, { minLength: 1, maxLength: 4 })
    .map((edits) => edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), SOUND)),
);
