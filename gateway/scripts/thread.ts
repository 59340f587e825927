/** The entry of a thread that runs scripts. */
import { workerData } from "node:worker_threads";
import type { ThreadData } from "../sandbox/protocol.ts";
import { serveJobs } from "../sandbox/thread/serve.ts";
import type { Blueprint } from "./engine/blueprint.ts";
import { createScriptRuntime } from "./runtime.ts";

serveJobs(createScriptRuntime((workerData as ThreadData<Blueprint>).runtime));
