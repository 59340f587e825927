/** The entry of the process that runs one module's top level. Native code cannot be interrupted, but a process can. */
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { componentize } from "componentize-qjs";
import { WIT_DIR } from "../toolchain.ts";
import type { Delivery, Order } from "./messages.ts";
import { rehearse, withRecording } from "./rehearse.ts";

/** The engine frees an imported file's text before running it, and the entry's only after: so the entry is a stub. */
async function makeComponent(code: string, scratchDir: string): Promise<Uint8Array> {
  const jsSource = 'export { handler } from "./module.js";';
  const jsPath = join(scratchDir, "entry.js");
  await writeFile(jsPath, jsSource);
  await writeFile(join(scratchDir, "module.js"), code);
  // The smaller engine is a third of the work to compile, and leaves room for a validated module within 2 MB.
  const engine = { sync: true, optSize: true };
  return (
    await componentize({ ...engine, witPath: WIT_DIR, world: "module", jsSource, jsPath, moduleRoot: scratchDir })
  ).component;
}

async function fill({ rehearsalCode, componentCode }: Order): Promise<Delivery> {
  const rehearsed = await rehearse(rehearsalCode);
  if ("fault" in rehearsed) return rehearsed;
  const { description, recording } = rehearsed;
  if (componentCode === undefined) return { description };
  return { description, component: await makeComponent(withRecording(componentCode, recording), process.cwd()) };
}

/** The message of a trap ends in its cause, after a backtrace of the engine's own functions. */
function toDelivery(thrown: Error): Delivery {
  const message = thrown.message.replace(/^.*wasm function \d+>:|\n {4}at .*/gs, "").replace(/^[:\s]+/, "");
  return { fault: { message: `The top level failed: ${message}` } };
}

process.once("message", async (order: Order) => process.send?.(await fill(order).catch(toDelivery)));
process.once("disconnect", () => process.exit());
