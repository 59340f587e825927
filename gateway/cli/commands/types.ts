/** `mik types`. */
import { mkdir, readFile, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Command } from "commander";
import { DECLARATIONS_FILE, writerOf } from "../../compile/module/declarations-file.ts";
import { replaceFile } from "../../compile/module/replace-file.ts";
import { UserError } from "../../core/diagnostic.ts";
import { decodeText } from "../../core/text.ts";
import { say } from "../output.ts";
import { connectAsTenant, show, type TenantOptions, tenantCommand } from "../remote.ts";

interface TypesOptions extends TenantOptions {
  out?: string;
  force?: boolean;
}

const statOf = (path: string) => stat(path).catch(() => undefined);

/** The file to write. One that is there already must be empty or this command's own, unless it is forced. */
async function chooseFile({ out = ".", force }: TypesOptions): Promise<string> {
  const isFolder = /(^|[/\\])$/.test(out) || (await statOf(out))?.isDirectory();
  const file = isFolder ? join(out, DECLARATIONS_FILE) : out;
  const found = await statOf(file);
  if (found && !found.isFile()) throw new UserError(`${file} is not a file. For standard output, use --out -.`);
  if (!found?.size || force) return file;
  const writer = writerOf(decodeText(await readFile(file)));
  if (writer === "tenant") return file;
  const whose = writer === "platform" ? "is this project's own, from `mik build`" : "was not written by `mik types`";
  throw new UserError(`${file} ${whose}. Name another file with --out, or replace it with --force.`);
}

async function write(options: TypesOptions): Promise<void> {
  const file = options.out === "-" ? undefined : await chooseFile(options);
  const [client, tenant] = await connectAsTenant(options);
  const text = await client.send("GET /tenants/{tenant}/types", { tenant });
  if (writerOf(text) !== "tenant") throw new UserError(`What answers at ${client.url} gave no declarations.`);
  if (file === undefined) return show(options, text, [text.trimEnd()]);
  await mkdir(dirname(file), { recursive: true });
  await replaceFile(file, text);
  say(`Wrote ${file} for "${tenant}"`);
  show(options, { file }, []);
}

export function types(program: Command): void {
  tenantCommand(program, "types")
    .description("write the types of the modules, hooks, scripts and secrets that a tenant may use")
    .option("-o, --out <path>", `a file, a folder, or - for standard output (default: ./${DECLARATIONS_FILE})`)
    .option("--force", "replace a file that this command did not write")
    .action(write);
}
