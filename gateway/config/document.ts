import toml from "toml";
import { type Diagnostic, DiagnosticError } from "../core/diagnostic.ts";
import { indexPositions, type KeyPath, type Offsets } from "./positions.ts";
import { explainSyntaxError } from "./syntax.ts";

/** A fault in the settings, known by its key. */
export interface KeyFault {
  path: KeyPath;
  message: string;
  hint?: string;
  /** What the caret points at: by default, the value. */
  at?: keyof Offsets;
}

/** Settings as they were written, and where. */
export interface ConfigDocument {
  data: object;
  locate(fault: KeyFault): Diagnostic;
}

/** Such as `modules.orders.secrets[0]`. */
export function formatPath(path: KeyPath): string {
  return path
    .map((key, depth) => (typeof key === "number" ? `[${key}]` : `${depth ? "." : ""}${String(key)}`))
    .join("");
}

export function valueAt(data: unknown, path: KeyPath): unknown {
  const child = (parent: unknown, key: PropertyKey): unknown =>
    typeof parent === "object" && parent !== null && Object.hasOwn(parent, key) ? Reflect.get(parent, key) : undefined;
  return path.reduce(child, data);
}

/** Diagnostics end up in logs. */
function hidePassword(lineText: string): string {
  return lineText.replace(/(?<=:\/\/[^\s:/]*:)\S+(?=@)/, (password) => "*".repeat(password.length));
}

export function objectDocument(data: object): ConfigDocument {
  return { data, locate: ({ message, hint }) => ({ file: "config", message, hint }) };
}

/** Throws a DiagnosticError if the text is not TOML. */
export function tomlDocument(file: string, text: string): ConfigDocument {
  const lines = text.split("\n");
  const lineText = (line: number): string => hidePassword(lines[line - 1] ?? "");
  let find: ReturnType<typeof indexPositions> | undefined;

  function locate({ path, message, hint, at = "value" }: KeyFault): Diagnostic {
    find ??= indexPositions(text);
    const offset = find(path)?.[at];
    if (offset === undefined) return { file, message, hint };
    const before = text.slice(0, offset);
    const line = before.split("\n").length;
    return { file, line, column: offset - before.lastIndexOf("\n"), message, hint, lineText: lineText(line) };
  }

  try {
    return { data: toml.parse(text), locate };
  } catch (error) {
    const fault = error instanceof Error && explainSyntaxError(error, lines);
    if (!fault) throw error;
    throw new DiagnosticError([{ file, ...fault, lineText: lineText(fault.line) }]);
  }
}
