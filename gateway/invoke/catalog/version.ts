import type { Config } from "../../config/index.ts";
import type { Guest } from "../../sandbox/protocol.ts";
import type { Target } from "../target.ts";

let lastId = 0;

/** Pairs a target's code with what it was granted, under an id that no other version has. */
export function toGuest<Code>(target: Target, code: Code, config: Config): Guest<Code> {
  const { kind, name, tenant } = target;
  const { memoryBytes, isolation, env, secrets } = target.settings;
  const { maxJsonBytes, maxBodyBytes } = config;
  const services = Object.entries(config.services)
    // SQL cannot be confined to a key space, so a tenant's code has no database.
    .filter(([each, { kind }]) => target.settings.services.includes(each) && (kind !== "database" || tenant === null))
    .map(([each, { kind, url, url_env }]) => ({ name: each, kind, isEmbedded: !url && !url_env }));
  return {
    id: ++lastId,
    kind,
    name,
    tenant,
    code,
    memoryLimitBytes: memoryBytes,
    isolation,
    env,
    secrets,
    services,
    maxJsonBytes,
    maxBodyBytes,
  };
}
