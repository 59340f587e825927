/** The process that translates components: it is sent a file's bytes, and sends back a `Verdict`. */
import { serialize } from "node:v8";
import { enableWasmFeatures } from "../../../sandbox/wasm/engine.ts";
import { Refusal } from "./refusal.ts";
import { translate } from "./translate.ts";

export type Verdict = { translation: Uint8Array } | { message: string; hint?: string };

async function judge(component: Uint8Array): Promise<Verdict> {
  try {
    return { translation: serialize(await translate(component)) };
  } catch (error) {
    if (error instanceof Refusal) return { message: error.message, hint: error.hint };
    return { message: `could not be compiled: ${error}` };
  }
}

enableWasmFeatures();
process.on("message", async (component: Uint8Array) => process.send?.(await judge(component)));
process.once("disconnect", () => process.exit());
