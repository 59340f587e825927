/** Text that a command is given in a file, through a pipe, or at a prompt. */
import { readFile } from "node:fs/promises";
import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { findJsonFault } from "../../sdk/http/json.ts";
import { UserError } from "../core/diagnostic.ts";
import { decodeText } from "../core/text.ts";

/** The lines of one paste arrive closer together than this. */
const PASTE_MS = 100;

/** Reads UTF-8 or UTF-16, less any byte-order mark. `-` is standard input. */
export async function readText(file: string): Promise<string> {
  const origin = file === "-" ? "Standard input" : file;
  const bytes = await (file === "-" ? buffer(process.stdin) : readFile(file)).catch((error: Error) => {
    throw new UserError(`${origin} cannot be read: ${error.message}`);
  });
  const text = decodeText(bytes);
  if (!text.includes("\ufffd") && !text.includes("\0")) return text;
  throw new UserError(`${origin} is not text in UTF-8 or UTF-16. Save it as UTF-8, or put bytes in base64.`);
}

/** The JSON of an option: as it is written, or from the file after `@`. It stays text, so that no number in it is rounded. */
export async function readJson(what: string, given: string | undefined): Promise<string | undefined> {
  if (given === undefined) return undefined;
  const json = given.startsWith("@") ? await readText(given.slice(1)) : given;
  const fault = findJsonFault(json);
  if (fault) throw new UserError(`The ${what} is not JSON: ${fault}.`);
  return json;
}

/** Asks the terminal for one line, and does not show what is typed. */
export function askHidden(question: string): Promise<string> {
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  process.stderr.write(question);
  return new Promise((resolve, reject) => {
    const lines: string[] = [];
    let pause: NodeJS.Timeout | undefined;
    // The rest of a paste is read too, or the shell would run it.
    terminal.on("line", (line) => {
      lines.push(line);
      pause = pause?.refresh() ?? setTimeout(() => terminal.close(), PASTE_MS);
    });
    terminal.on("close", () => {
      process.stderr.write("\n");
      const [first, ...others] = lines;
      if (first === undefined) reject(new UserError("Nothing was entered."));
      else if (others.join("") + terminal.line === "") resolve(first);
      else reject(new UserError("The prompt takes one line. For several, use --from-file or a pipe."));
    });
  });
}
