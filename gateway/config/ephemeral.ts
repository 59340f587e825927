import { existsSync } from "node:fs";
import { cp, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Teardown } from "../core/teardown.ts";
import type { Config } from "./schema.ts";

/** `config` with a new data folder, which goes with `parts`. Tenants' modules are copied there, since deleting a tenant renames its folder. */
export async function withScratchData(config: Config, parts: Teardown): Promise<Config> {
  const { server, services, cluster } = config;
  const data = await mkdtemp(join(tmpdir(), "mik-data-"));
  parts.defer(() => rm(data, { recursive: true, force: true, maxRetries: 3 }));
  const user_modules = join(data, "user-modules");
  if (existsSync(server.user_modules))
    await cp(server.user_modules, user_modules, { recursive: true, dereference: true });

  const outside = Object.entries(services).flatMap(([name, { url, url_env }]) =>
    url || url_env ? `[services.${name}]` : [],
  );
  if (cluster) outside.push("[cluster]");
  const notices = outside.map((section) => `The data of ${section} is on a server, so it is not ephemeral`);
  return { ...config, server: { ...server, data, user_modules }, notices: [...config.notices, ...notices] };
}
