import { build, type PrettyStream } from "pino-pretty";

/** Control characters would let a guest's text move the cursor, or pass for another line of the log. */
function printable(text: unknown): string {
  return String(text).replace(
    /[^\P{Cc}\n\t]/gu,
    (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}

function summarize(record: Record<string, unknown>): string {
  const { msg, method, path, status, ms, code, module, script, fields, stack } = record;
  if (msg === "request") return printable(`${method} ${path} ${status} ${code ? `${code} ` : ""}${ms} ms`);
  const guest = module ?? script;
  const head = [guest && `[${guest}]`, msg, fields && JSON.stringify(fields)].filter(Boolean).join(" ");
  return printable(stack ? `${head}\n${stack}` : head).replaceAll("\n", "\n    ");
}

/** Log records as a person wants them: one short line each, with any stack below it. */
export function terminalStream(): PrettyStream {
  return build({ sync: true, hideObject: true, translateTime: "SYS:HH:MM:ss", messageFormat: summarize });
}
