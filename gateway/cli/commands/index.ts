import { build } from "./build.ts";
import { check } from "./check.ts";
import { deploy } from "./deploy.ts";
import { dev } from "./dev.ts";
import { newProject } from "./new.ts";
import { openapi } from "./openapi.ts";
import { rollback } from "./rollback.ts";
import { run } from "./run.ts";
import { runs } from "./runs.ts";
import { tenant } from "./tenant.ts";

/** In the order of `--help`. A command imports its work only when it runs, so that each starts quickly. */
export const COMMANDS = [newProject, dev, build, run, check, openapi, tenant, deploy, rollback, runs];
