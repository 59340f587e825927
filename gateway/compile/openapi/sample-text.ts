/** Makes a string that has a format, a length and patterns. */

const UUID = "123e4567-e89b-42d3-a456-426614174000";

/** Those of JSON Schema and OpenAPI, then zod's own. The first that fits the patterns is taken. */
const FORMATS = new Map(
  Object.entries({
    "date-time": ["2030-01-31T12:00:00Z", "2030-01-31T12:00:00.000Z"],
    date: ["2030-01-31"],
    time: ["12:00:00Z", "12:00:00"],
    duration: ["P1D"],
    email: ["ada@example.com", "a@b.co"],
    "idn-email": ["ada@example.com"],
    hostname: ["example.com"],
    "idn-hostname": ["example.com"],
    ipv4: ["192.0.2.1"],
    ipv6: ["2001:db8::1"],
    uri: ["https://example.com/"],
    iri: ["https://example.com/"],
    url: ["https://example.com/"],
    "uri-reference": ["/path"],
    "json-pointer": ["/name"],
    uuid: [UUID],
    byte: ["dGV4dA=="],
    guid: [UUID],
    cidrv4: ["192.0.2.0/24"],
    cidrv6: ["2001:db8::/32"],
    base64: ["dGV4dA=="],
    base64url: ["dGV4dA"],
    e164: ["+12025550123"],
    emoji: ["🙂"],
    jwt: ["eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9.e30.c2lnbmF0dXJl"],
  }),
);

export const MAX_TEXT_CHARS = 4096;
const MAX_STRETCH = 64;

/** In the order in which a class such as `[A-Z]` is offered them. */
const CHARACTERS = [..."aA1", ...Array.from({ length: 95 }, (_, at) => String.fromCharCode(126 - at)), ..."\t\néα中"];

/** A class, an escape, the opening of a group, a quantifier, or one character. */
const TOKEN =
  /\[(?:\\.|[^\]\\])*\]|\\[pPu]\{[^}]*\}|\\u\w{4}|\\x\w\w|\\.|\((?:\?(?:<?[=!]|<\w+>|:))?|(?:[*+?]|\{\d+(?:,\d*)?\})\??|./gsu;

function compile(pattern: string): RegExp | undefined {
  for (const flags of ["u", ""]) {
    try {
      return new RegExp(pattern, flags);
    } catch {
      // JSON Schema asks for Unicode patterns, and zod passes on any.
    }
  }
  return undefined;
}

/** How often a quantifier repeats: `stretch` times, or as near to that as it allows. */
function repeatsOf(token: string, stretch: number): number | undefined {
  const spelled = { "*": "{0,}", "+": "{1,}", "?": "{0,1}" }[token.charAt(0)] ?? token;
  const [, least, comma, most] = /^\{(\d+)(,?)(\d*)\}/.exec(spelled) ?? [];
  if (least === undefined) return undefined;
  return comma ? Math.min(Math.max(Number(least), stretch), Number(most || stretch + Number(least))) : Number(least);
}

function characterFor(token: string): string {
  if (/^(\^|\$|\\[bB])$/.test(token)) return "";
  if (!/^[[\\.]/.test(token)) return token;
  const atom = compile(`^${token}$`);
  return CHARACTERS.find((character) => atom?.test(character)) ?? "";
}

/** Text that may match: it takes the first of each choice, and passes over lookarounds. The caller tests it. */
function follow(pattern: string, stretch: number): string {
  const tokens: string[] = (pattern.match(TOKEN) ?? []).reverse();
  function readGroup(): string {
    const parts: string[] = [];
    let first: string | undefined;
    for (let token = tokens.pop(); token !== undefined && token !== ")"; token = tokens.pop()) {
      const repeats = repeatsOf(token, stretch);
      if (repeats !== undefined) {
        parts.push((parts.pop() ?? "").repeat(Math.min(repeats, MAX_TEXT_CHARS)).slice(0, MAX_TEXT_CHARS));
      } else if (token === "|") first ??= parts.join("");
      else if (!token.startsWith("(")) parts.push(characterFor(token));
      else {
        const inside = readGroup();
        parts.push(/[=!]$/.test(token) ? "" : inside);
      }
    }
    return first ?? parts.join("");
  }
  return readGroup();
}

export interface TextRules {
  format: string | undefined;
  /** They are run, so they must not be a tenant's. */
  patterns: string[];
  minLength: number;
  maxLength: number;
}

function* candidates({ format = "", patterns, minLength, maxLength }: TextRules, word: string): Generator<string> {
  for (const known of FORMATS.get(format) ?? []) {
    yield known;
    yield format.endsWith("email") ? known.padStart(minLength, "a") : known.padEnd(minLength, "a");
  }
  yield word.padEnd(minLength, "x").slice(0, maxLength);
  for (const stretch of [1, 0, ...Array.from({ length: MAX_STRETCH }, (_, at) => at + 2), minLength]) {
    const each = patterns.map((pattern) => follow(pattern, stretch));
    for (const text of [...each, each.join(""), each.toReversed().join("")]) {
      yield* [text, text.padEnd(minLength, "x"), text.padStart(minLength, "x")];
    }
  }
}

/** If nothing that is tried fits all the rules, it is the first that was tried. */
export function sampleText(rules: TextRules, word: string): string {
  const patterns = rules.patterns.flatMap((pattern) => compile(pattern) ?? []);
  let first: string | undefined;
  for (const text of candidates(rules, word)) {
    first ??= text;
    const isWithin = text.length >= rules.minLength && text.length <= rules.maxLength;
    if (isWithin && patterns.every((pattern) => pattern.test(text))) return text;
  }
  return first as string;
}
