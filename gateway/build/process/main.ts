/** The entry of the process that runs one module's top level. Native code cannot be interrupted, but a process can. */
import { componentize } from "componentize-qjs";
import { WIT_DIR } from "../toolchain.ts";
import type { Delivery, Order } from "./messages.ts";
import { rehearse, withRecording } from "./rehearse.ts";

async function fill({ code, wantsComponent }: Order): Promise<Delivery> {
  const rehearsed = await rehearse(code);
  if ("fault" in rehearsed) return rehearsed;
  const { description, recording } = rehearsed;
  if (!wantsComponent) return { description };
  // The smaller engine is a third of the work to compile, and leaves room for a validated module within 2 MB.
  const options = { witPath: WIT_DIR, world: "module", sync: true, optSize: true };
  const { component } = await componentize({ ...options, jsSource: withRecording(code, recording) });
  return { description, component };
}

/** The message of a trap ends in its cause, after a backtrace of the engine's own functions. */
function toDelivery(thrown: Error): Delivery {
  const message = thrown.message.replace(/^.*wasm function \d+>:|\n {4}at .*/gs, "").replace(/^[:\s]+/, "");
  return { fault: { message: `The top level failed: ${message}` } };
}

process.once("message", async (order: Order) => process.send?.(await fill(order).catch(toDelivery)));
process.once("disconnect", () => process.exit());
