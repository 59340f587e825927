import type { Config } from "../../config/index.ts";
import type { Guest } from "../../sandbox/protocol.ts";
import type { Target } from "../target.ts";

let lastId = 0;

/** Pairs a target's code with what it was granted, under an id that no other version has. */
export function toGuest<Code>(target: Target, code: Code, config: Config): Guest<Code> {
  const { kind, name, tenant } = target;
  const { memoryBytes, isolation, env, secrets } = target.settings;
  const { maxJsonBytes, maxBodyBytes } = config;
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
    maxJsonBytes,
    maxBodyBytes,
  };
}
