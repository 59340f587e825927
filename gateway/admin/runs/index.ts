import type { Engine } from "../../background/engine.ts";
import type { Config } from "../../config/index.ts";
import type { Endpoint } from "../endpoint.ts";
import { runEndpoints } from "../runs.ts";
import { scheduleEndpoints } from "../schedules.ts";

export function runsEndpoints(config: Config, engine: () => Promise<Engine>): Endpoint[] {
  return [...runEndpoints(engine), ...scheduleEndpoints(config, engine)];
}
