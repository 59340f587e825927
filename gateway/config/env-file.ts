/** `.env`, as dotenv reads it, with warnings where that may not be what was meant. No warning holds any of a value. */
import { parse } from "dotenv";
import type { Diagnostic } from "../core/diagnostic.ts";
import type { Advice } from "./document.ts";

/** A file of another format would get a warning for each line. */
const MAX_WARNINGS = 20;

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)(?:\s*=|:\s)/;
/** A whole value in quotes, which may go over several lines. */
const QUOTED = /[^\S\n]*(?:'(?:\\'|[^'])*'|"(?:\\"|[^"])*"|`(?:\\`|[^`])*`)(?=[^\S\n]*(?:#|$))/my;

interface Assignment {
  line: number;
  name: string;
  /** What follows the `=`, without a comment after closing quotes. */
  written: string;
  /** The mark that encloses the value, or empty. */
  quote: string;
  /** What dotenv makes of it. */
  value: string;
}

/** The assignments, and the first of each run of lines that are neither that nor a comment. */
function scan(text: string): { assignments: Assignment[]; strayLines: number[] } {
  const assignments: Assignment[] = [];
  const strayLines: number[] = [];
  let [next, readUpTo, lastStray] = [0, 0, -1];
  for (const [index, lineText] of text.split("\n").entries()) {
    const [line, start] = [index + 1, next];
    next += lineText.length + 1;
    if (start < readUpTo || /^\s*(#|$)/.test(lineText)) continue;
    const [head, name] = ASSIGNMENT.exec(lineText) ?? [];
    if (!head || !name) {
      if (lastStray !== line - 1) strayLines.push(line);
      lastStray = line;
      continue;
    }
    QUOTED.lastIndex = start + head.length;
    const quoted = QUOTED.exec(text)?.[0];
    const written = quoted ?? lineText.slice(head.length);
    readUpTo = start + head.length + written.length;
    assignments.push({ line, name, written, quote: quoted?.trim()[0] ?? "", value: parse(`_=${written}`)._ ?? "" });
  }
  return { assignments, strayLines };
}

/** Node reads these as it starts, from the process's own environment. */
const READ_BY_NODE = /^(NODE_OPTIONS|NODE_EXTRA_CA_CERTS|NODE_TLS_REJECT_UNAUTHORIZED|UV_THREADPOOL_SIZE|TZ)$/;

const QUOTE_IT = "put the value in single quotes";

type Mistake = [isMade: (assignment: Assignment, variables: object) => boolean, message: string, hint: string];

/** Each message completes a sentence that starts with the variable's name. The first match wins. */
const MISTAKES: Mistake[] = [
  [
    ({ quote, written }) => !quote && /^(?:[^#]*[^#\s])?#/.test(written),
    "is cut off at a #, which starts a comment",
    `${QUOTE_IT}, or a space before the comment`,
  ],
  [
    ({ quote, written, value }) => !quote && /^\s*["'`]/.test(written) && value[0] === written.trim()[0],
    "keeps its quotes as part of its value",
    "close them, and put nothing after them but a # comment",
  ],
  [
    ({ value }) => /^[“”„‘’].*[“”‘’]$/.test(value),
    "keeps its curly quotes as part of its value",
    "use straight quotes",
  ],
  [
    ({ written }) => /\n[ \t]*(export )?[A-Z_][A-Z\d_]*=[^=\n]/.test(written),
    "takes in the lines below it, so their variables are not set",
    "close its quotes on this line",
  ],
  [({ value }) => /[\u200b\u2060\ufeff]/.test(value), "has an invisible character", "type it again"],
  [
    ({ quote, value }) => !quote && /\s(\/\/|;)\s/.test(value),
    "takes in the rest of its line",
    `start a comment with #, or ${QUOTE_IT}`,
  ],
  [
    ({ quote, value }) => !quote && /\s[A-Z_][A-Z\d_]*=[^=\s]/.test(value),
    "takes in the rest of its line",
    `give each variable a line, or ${QUOTE_IT}`,
  ],
  [
    ({ quote, value }, variables) => quote !== "'" && hasReference(value, variables),
    "keeps a $ as written: variables and commands are not expanded",
    `write the value out, or ${QUOTE_IT} if the $ belongs to it`,
  ],
  [
    ({ quote, written }) => quote === '"' && /^\s*"([A-Za-z]:|\.\.?)(?=\\).*\\[nr]/.test(written),
    "has a line break where its path has \\n or \\r",
    QUOTE_IT,
  ],
  [
    ({ quote, value }) => quote === '"' && /\\["\\$]/.test(value),
    "keeps its backslashes: only \\n and \\r are escapes",
    `${QUOTE_IT}, with no escapes`,
  ],
  [
    ({ name }) => READ_BY_NODE.test(name) && !(name in process.env),
    "has no effect on Node from .env",
    "set it in the environment that starts mik",
  ],
  [
    ({ name, value }) => value !== "" && process.env[name] === "",
    "is empty in the environment, which beats .env",
    "unset it there",
  ],
];

/** A bare `$WORD` is common in passwords, so it counts only if there is such a variable. */
function hasReference(value: string, variables: object): boolean {
  const isSet = (name: string): boolean => Object.hasOwn(variables, name) || Object.hasOwn(process.env, name);
  const words = value.match(/(?<=\$)[A-Za-z_]\w+/g) ?? [];
  return /\$\{[A-Za-z_]\w*[}:?-]|^\$\(.*\)$/.test(value) || words.some(isSet);
}

function mistakeIn(assignment: Assignment, earlier: Assignment | undefined, variables: object): Advice | undefined {
  const { name, value } = assignment;
  const [, message, hint] = MISTAKES.find(([isMade]) => isMade(assignment, variables)) ?? [];
  if (message) return { message: `${name} ${message}`, hint };
  if (!earlier || earlier.value === value) return undefined;
  return { message: `${name} replaces the value on line ${earlier.line}`, hint: "remove one of them" };
}

/** `file` is how warnings name it. */
export function parseEnvFile(
  file: string,
  text: string,
): { variables: Record<string, string>; warnings: Diagnostic[] } {
  const variables = parse(text);
  const { assignments, strayLines } = scan(text);
  const warnings: Diagnostic[] = strayLines.map((line) => ({
    file,
    line,
    message: "this line is not NAME=value",
    hint: "start a comment with #, and put a value of several lines in quotes",
  }));
  const seen = new Map<string, Assignment>();
  for (const assignment of assignments) {
    const advice = mistakeIn(assignment, seen.get(assignment.name), variables);
    if (advice) warnings.push({ file, line: assignment.line, ...advice });
    seen.set(assignment.name, assignment);
  }
  const shown = warnings.sort((a, b) => (a.line ?? 0) - (b.line ?? 0)).slice(0, MAX_WARNINGS);
  if (warnings.length > MAX_WARNINGS)
    shown.push({ file, message: `has ${warnings.length - MAX_WARNINGS} more warnings` });
  return { variables, warnings: shown };
}
