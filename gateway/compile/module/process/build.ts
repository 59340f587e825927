/** Runs a module's top level, and snapshots the result as a component. */
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { componentize } from "componentize-qjs";
import { WIT_DIR } from "../toolchain.ts";
import type { BuildOutput, BuildTask } from "./messages.ts";
import { rehearse, withRecording } from "./rehearse.ts";

/** The engine frees an imported file's text before running it, and the entry's only after: so the entry is a stub. */
async function makeComponent(code: string, scratchDir: string): Promise<Uint8Array> {
  const jsSource = 'export { job } from "./module.js";';
  const jsPath = join(scratchDir, "entry.js");
  await writeFile(jsPath, jsSource);
  await writeFile(join(scratchDir, "module.js"), code);
  // The smaller engine is a third of the work to compile, and leaves room for a validated module within 2 MB.
  const engine = { sync: true, optSize: true };
  return (await componentize({ ...engine, witPath: WIT_DIR, world: "guest", jsSource, jsPath, moduleRoot: scratchDir }))
    .component;
}

/** Runs in a process of its own, whose working directory is a scratch folder. */
export async function build({ rehearsalCode, componentCode }: BuildTask): Promise<BuildOutput> {
  try {
    const rehearsed = await rehearse(rehearsalCode);
    if ("fault" in rehearsed) return rehearsed;
    const { description, recording } = rehearsed;
    if (componentCode === undefined) return { description };
    return { description, component: await makeComponent(withRecording(componentCode, recording), process.cwd()) };
  } catch (thrown) {
    // The message of a trap ends in its cause, after a backtrace of the engine's own functions.
    const cause = (thrown as Error).message.replace(/^.*wasm function \d+>:|\n {4}at .*/gs, "").replace(/^[:\s]+/, "");
    return { fault: { message: `The top level failed: ${cause}` } };
  }
}
