import { loadComponent } from "./sandbox/component/runtime.ts";
import { serveJobs } from "./sandbox/thread/serve.ts";

serveJobs(loadComponent);
