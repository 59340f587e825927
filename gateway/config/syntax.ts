/** Turns the toml package's errors, which list every character that could have come next, into advice. */

export interface SyntaxFault {
  line: number;
  column: number;
  message: string;
  hint?: string;
}

/** Its grammar throws errors with a `location`; its later checks, with a `line`. */
interface TomlError extends Error {
  location?: { start: { line: number; column: number } };
  found?: string | null;
  line?: number;
  column?: number;
}

const ESCAPE_HINT = "a backslash starts an escape: use / in paths, or single quotes";

/** Common slips, known by the line that they are on. The first match wins. */
const HINTS: [line: RegExp, hint: string][] = [
  [/[“”‘’]/, 'use straight quotes (") in place of curly ones'],
  [/[\u00a0\u200b\u202f\ufeff]/, "the line has an invisible character, such as a no-break space: type it again"],
  [/^\s*(\/\/|;)/, "comments start with #"],
  [/^\s*[\w.-]+\s*:/, "write key = value"],
  [/^\s*\[[^\]]*$/, "close the header with ]"],
  [/"[^"]*\\/, ESCAPE_HINT],
  [/^[^"]*("[^"]*"[^"]*)*"[^"]*$/, 'close the text with "'],
  [/=\s*(#.*)?$/, "give the key a value, or remove the line"],
  [/=\s*(true|false)\s*$/i, "write true or false in lower case"],
  [/=\s*\d[\d,. ]*$/, "write the number with no separators or leading zeros, as in 1000 or 1.5"],
  [/=\s*\[?\s*[^\s"'[{]/, 'put text in quotes, as in key = "text"'],
];

/** Undefined when the error is not about the text. */
export function explainSyntaxError(error: TomlError, lines: string[]): SyntaxFault | undefined {
  const { line, column = 1 } = error.location?.start ?? error;
  if (line === undefined) return undefined;
  const lineText = lines[line - 1] ?? "";
  if (!error.location) {
    const inEscape = lineText[column - 1] === "\\";
    return { line, column, message: error.message, hint: inEscape ? ESCAPE_HINT : undefined };
  }
  const found = error.found === "\n" ? "end of line" : error.found ? JSON.stringify(error.found) : "end of file";
  const hint = HINTS.find(([pattern]) => pattern.test(lineText))?.[1];
  return { line, column, message: `not valid TOML: unexpected ${found}`, hint };
}
