import { serveJobs } from "../sandbox/thread/serve.ts";
import { loadComponent } from "./runtime.ts";

serveJobs(loadComponent);
