/** A fault in one of the user's files. Lines and columns count from 1. */
export interface Diagnostic {
  file: string;
  line?: number;
  column?: number;
  message: string;
  /** What to do about it. */
  hint?: string;
  /** The faulty line, as written. */
  lineText?: string;
}

/** `file:line:column: message`, then the source line with a caret, then the hint. */
export function formatDiagnostic({ file, line, column, message, hint, lineText }: Diagnostic): string {
  const lines = [`${[file, line, column].filter((part) => part !== undefined).join(":")}: ${message}`];
  if (lineText !== undefined) {
    const indent = lineText.slice(0, (column ?? 1) - 1).replace(/[^\t]/g, " ");
    lines.push(`    ${lineText}`, `    ${indent}^`);
  }
  if (hint) lines.push(`  hint: ${hint}`);
  return lines.join("\n");
}

/** Something that the user can put right. Commands print its message and no stack. */
export class UserError extends Error {}

/** The message of a `UserError`, and the stack of any other. */
export function explain(error: unknown): string {
  return error instanceof UserError ? error.message : `${(error as Error).stack}`;
}

/** One or more of the user's files cannot be used. */
export class DiagnosticError extends UserError {
  readonly diagnostics: Diagnostic[];

  constructor(diagnostics: Diagnostic[]) {
    super(diagnostics.map(formatDiagnostic).join("\n"));
    this.diagnostics = diagnostics;
  }
}

/** A file could not be built for a reason that is not in the file, such as a shortage. Another try may work. */
export class TransientError extends DiagnosticError {}
