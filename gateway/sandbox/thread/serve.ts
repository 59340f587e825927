import { parentPort, workerData } from "node:worker_threads";
import type { ThreadData } from "../protocol.ts";
import type { Runtime } from "../runtime.ts";
import { JobServer } from "./server.ts";

/** Makes this thread a member of a `Pool`, running guests with `runtime`. */
export function serveJobs<Code>(runtime: Runtime<Code>): void {
  if (!parentPort) throw new Error("Guests run on worker threads only");
  new JobServer(parentPort, (workerData as ThreadData).bell, runtime as Runtime<unknown>).listen();
}
