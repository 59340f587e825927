/** The entry of a thread that runs modules. */
import { loadCapabilities } from "./capabilities/index.ts";
import { createComponentRuntime } from "./sandbox/component/runtime.ts";
import { serveJobs } from "./sandbox/thread/server.ts";

serveJobs(createComponentRuntime(await loadCapabilities()));
