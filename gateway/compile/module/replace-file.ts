import { randomUUID } from "node:crypto";
import { rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { DiagnosticError } from "../../core/diagnostic.ts";

/** Writes in one step, so that a gateway which watches the folder never sees half a file. */
export async function replaceFile(file: string, content: Uint8Array | string): Promise<void> {
  const draft = join(dirname(file), `.${randomUUID()}.tmp`);
  try {
    await writeFile(draft, content);
    await rename(draft, file);
  } catch (thrown) {
    await rm(draft, { force: true });
    throw new DiagnosticError([{ file, message: `Cannot be written: ${(thrown as Error).message}` }]);
  }
}
