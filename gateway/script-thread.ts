/** The entry of a thread that runs scripts. */
import { workerData } from "node:worker_threads";
import { loadCapabilities } from "./capabilities/index.ts";
import type { ThreadData } from "./sandbox/protocol.ts";
import type { Blueprint } from "./sandbox/script/engine/blueprint.ts";
import { createScriptRuntime } from "./sandbox/script/runtime.ts";
import { serveJobs } from "./sandbox/thread/server.ts";

serveJobs(createScriptRuntime((workerData as ThreadData<Blueprint>).runtime, await loadCapabilities()));
