import { isDeepStrictEqual } from "node:util";
import { type Config, upstreamSettings } from "../config/index.ts";
import { lazyImport } from "../core/lazy.ts";
import type { Log } from "../telemetry/log.ts";
import type { HttpUpstream } from "./upstream.ts";

/** undici is slow to load, and many gateways have no upstream. */
const code = lazyImport(() => import("./upstream.ts"));

/** The `[upstreams]`, by name. */
export class Upstreams {
  readonly #log: Log;
  #byName = new Map<string, HttpUpstream>();
  /** Those that have been replaced, until their last calls end. */
  readonly #retiring = new Set<HttpUpstream>();

  constructor(log: Log) {
    this.#log = log;
  }

  get(name: string): HttpUpstream | undefined {
    return this.#byName.get(name);
  }

  /** The same objects for as long as their settings stay the same. */
  all(): HttpUpstream[] {
    return [...this.#byName.values()];
  }

  /** Applies new settings. An upstream whose own are unchanged keeps its connections and breakers. */
  async update(config: Config): Promise<void> {
    const next = new Map<string, HttpUpstream>();
    for (const name of Object.keys(config.upstreams).sort()) {
      const [known, settings] = [this.#byName.get(name), upstreamSettings(config, name)];
      const isSame = known && isDeepStrictEqual(known.declared, settings);
      next.set(name, isSame ? known : new (await code.get()).HttpUpstream(name, settings, this.#log));
    }
    for (const upstream of this.all().filter((each) => next.get(each.name) !== each)) {
      this.#retiring.add(upstream);
      upstream.retire(() => this.#retiring.delete(upstream));
    }
    this.#byName = next;
  }

  async close(): Promise<void> {
    await Promise.all([...this.all(), ...this.#retiring].map((upstream) => upstream.close()));
  }
}
