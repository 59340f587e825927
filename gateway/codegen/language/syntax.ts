/** Parses one file with grammar.peggy, and words its faults. */
import { suggest } from "../../config/suggest.ts";
import { NOT_UNICODE } from "../../core/text.ts";
import { parse } from "./grammar.peggy.js";
import type { Faults, Place, Source } from "./source.ts";

/** Of braces and `[]` together. The declaration's own braces count. */
const MAX_DEPTH = 16;

const KEYWORDS = ["model", "type", "input", "api", "event", "cron", "ws"] as const;

export type Keyword = (typeof KEYWORDS)[number];

export interface Token extends Place {
  kind: "word" | "text" | "number";
  text: string;
}

export type Value =
  | Token
  | (Place & { kind: "list"; items: Token[] })
  | (Place & { kind: "array"; item: Value })
  | (Place & { kind: "object"; members: Member[] });

export interface Attribute {
  /** Its place is that of the `@`. */
  name: Token;
  args: Value[];
}

/** A field of a type, or a property of any other declaration. */
export interface Member {
  name: Token;
  hasColon: boolean;
  value: Value;
  isOptional: boolean;
  attributes: Attribute[];
}

export interface Declaration {
  keyword: Keyword;
  name: Token;
  members: Member[];
  /** False if some of it could not be read, so that what it lacks need not be missing. */
  isWhole: boolean;
}

/** For common mistakes, matched against the text at the fault. The first match wins. */
const HINTS: [start: RegExp, hint: string][] = [
  [/^[“”‘’']/, 'put text in straight double quotes (")'],
  [/^"[^"\n]*$/m, 'close the text with " on the same line. It has no escapes'],
  [/^\ufffd/, `${NOT_UNICODE.message}. ${NOT_UNICODE.hint}`],
  [/^(#|--)/, "comments start with //"],
  [/^```/, "remove the Markdown fence"],
  [/^(<{7}|={7}|>{7})/, "finish the merge"],
  [/^\[/, "write a list as [a, b], and the type of a list as Type[]"],
  [/^@@/, "attributes go on fields. Make other indexes in a migration of your own"],
  [/^@/, 'write an attribute after a type, as @unique or @default("text")'],
  [/^[?!]/, "write ? once, after the type and its []. Without it, a field is required"],
  [/^=/, "write name: value"],
  [/^\//, 'put a path in quotes, as in "/users"'],
  [/^\p{Cf}/u, "the line has an invisible character: type it again"],
];

function describe(rest: string): string {
  if (rest === "") return "the end of the file";
  if (/^(\n|\/\/)/.test(rest)) return "the end of the line";
  const [word = ""] = /^(?:[\p{L}\p{N}_]{1,40}|.)/su.exec(rest) ?? [];
  const code = word.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0");
  return /^[\p{C}\p{Z}\ufffd]/u.test(word) ? `the character U+${code}` : JSON.stringify(word);
}

function hintFor(rest: string, expected: string): string | undefined {
  const hint = HINTS.find(([start]) => start.exec(rest)?.index === 0)?.[1];
  if (hint) return hint;
  if (expected.includes(" after ")) return "write it as in model User { … }";
  if (expected !== "a declaration") return "write each member as name: value";
  if (rest.startsWith("}")) return "remove it: nothing is open";
  const [, word] = /^(\w{3,})\s/.exec(rest) ?? [];
  return word ? suggest(word, [...KEYWORDS]) : `begin with one of ${KEYWORDS.join(", ")}`;
}

export function parseSource(source: Source, faults: Faults): Declaration[] {
  // Looking ahead reads a comment more than once.
  const reported = new Set<number>();
  function fault(at: number, message: string, hint: string | (() => string | undefined)): void {
    if (!reported.has(at)) faults.error({ source, at }, message, hint);
    reported.add(at);
  }
  function unexpected(at: number, expected: string): void {
    const rest = source.text.slice(at, at + 200);
    fault(at, `expected ${expected}, but found ${describe(rest)}`, () => hintFor(rest, expected));
  }
  try {
    return parse(source.text, { source, fault, unexpected, maxDepth: MAX_DEPTH }) as Declaration[];
  } catch (thrown) {
    const { location, message } = thrown as Error & { location?: { start: { offset: number } } };
    if (!location) throw thrown;
    fault(location.start.offset, message, "declare the inner type by itself, and name it here");
    return [];
  }
}
