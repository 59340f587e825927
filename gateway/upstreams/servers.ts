/** The URLs of one upstream: which one to try next, and which are left out. */
import { setTimeout as delay } from "node:timers/promises";
import type { Endpoint } from "../capabilities/fetch/request.ts";

const PROBE_EVERY_MS = 1000;

export interface Server {
  endpoint: Endpoint;
  /** The URL's path without its last slash, which goes before every request's. */
  base: string;
  isUp: boolean;
}

interface ServerParts {
  /** Whether it gives a response, of any status. */
  probe(server: Server): Promise<boolean>;
  changed(server: Server): void;
}

export class Servers {
  readonly all: Server[];
  readonly #parts: ServerParts;
  readonly #stopping = new AbortController();
  #next = 0;

  constructor(urls: string[], parts: ServerParts) {
    this.#parts = parts;
    this.all = urls.map((text) => {
      const { origin, pathname } = new URL(text);
      // The operator has named it, so it may have a private address.
      return { endpoint: { origin: new URL(origin), reach: "any" }, base: pathname.replace(/\/+$/, ""), isUp: true };
    });
  }

  /** The next server in rotation that is up and not in `tried`, or else one that is down and not in `tried`. */
  pick(tried: Server[]): Server | undefined {
    let standby: Server | undefined;
    const start = this.#next;
    for (let step = 0; step < this.all.length; step++) {
      const at = (start + step) % this.all.length;
      const server = this.all[at] as Server;
      if (tried.includes(server) || (standby && !server.isUp)) continue;
      this.#next = at + 1;
      if (server.isUp) return server;
      standby = server;
    }
    return standby;
  }

  /** Takes a server that gave no response out of rotation until it answers a probe. The first is sent at once. */
  leaveOut(server: Server): void {
    if (!server.isUp || this.all.length === 1) return;
    server.isUp = false;
    void this.#watch(server);
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #watch(server: Server): Promise<void> {
    const { signal } = this.#stopping;
    let isReported = false;
    while (!signal.aborted && !(await this.#parts.probe(server)) && !signal.aborted) {
      if (!isReported) this.#parts.changed(server);
      isReported = true;
      await delay(PROBE_EVERY_MS, undefined, { ref: false });
    }
    server.isUp = true;
    if (isReported && !signal.aborted) this.#parts.changed(server);
  }
}
