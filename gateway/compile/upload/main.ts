/** The entry of a process that compiles uploads, one at a time. Anything unforeseen ends it. */
import { compileUpload } from "./compile.ts";
import type { Order } from "./compiled.ts";

process.on("message", async (order: Order) => process.send?.(await compileUpload(order)));
process.on("disconnect", () => process.exit());
process.send?.("ready");
