import { readFileSync } from "node:fs";
import { basename } from "node:path";
import type { Test } from "tap";
import type { Diagnostic } from "#gateway/core/diagnostic";

/** `# error 7: message` or `// error 7: message`, where 7 is the column. It may be followed by a `hint:` comment. */
const COMMENT = /^\s*(?:#|\/\/) (?:error (\d+)|hint): (.*)$/;

function expectedIn(file: string): string[] {
  const lines = readFileSync(file, "utf8").split("\n");
  const expected: string[] = [];
  for (const [index, text] of lines.entries()) {
    const [matched, column, message] = COMMENT.exec(text) ?? [];
    if (!matched) continue;
    const line = lines.findIndex((each, at) => at > index && !COMMENT.test(each)) + 1;
    expected.push(column ? `${basename(file)}:${line}:${column}: ${message}` : `${expected.pop()} (${message})`);
  }
  return expected;
}

/** Holds `found` to the comments in `files`: a fault that is missing fails, and so does one that is not expected. */
export function sameFaults(t: Test, found: Diagnostic[], files: string[]): void {
  const expected = files.flatMap(expectedIn);
  const actual = found.map(
    ({ file, line, column, message, hint }) =>
      `${basename(file)}:${line}:${column}: ${message}${hint ? ` (${hint})` : ""}`,
  );
  t.not(expected.length, 0, "some faults are expected");
  t.strictSame(actual.sort(), expected.sort());
}
