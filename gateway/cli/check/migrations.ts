import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { openServices } from "../../capabilities/services/index.ts";
import type { Config } from "../../config/index.ts";
import { type Diagnostic, DiagnosticError } from "../../core/diagnostic.ts";
import { silentLog } from "../../telemetry/log.ts";
import type { Project } from "./project.ts";

async function tryOnScratchData(config: Config, services: Config["services"]): Promise<Diagnostic[]> {
  const data = await mkdtemp(join(tmpdir(), "mik-check-"));
  try {
    const opened = await openServices({ ...config, services, server: { ...config.server, data } }, silentLog());
    await opened.close();
    return [];
  } catch (error) {
    if (!(error instanceof DiagnosticError)) throw error;
    return error.diagnostics;
  } finally {
    await rm(data, { recursive: true, force: true });
  }
}

/** An embedded database's migrations apply to an empty one. A server's may be in a dialect that only it reads. */
export async function migrations({ config }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const [name, service] of Object.entries(config.services)) {
    if (service.kind !== "database" || service.url || service.url_env) continue;
    faults.push(...(await tryOnScratchData(config, { [name]: service })));
  }
  return faults;
}
