/** Every open socket, within bounds. One timer watches them all. */
import { setTimeout as delay } from "node:timers/promises";
import type { Config } from "../config/index.ts";
import { now } from "../core/clock.ts";
import { type Fault, overloaded, SHUTTING_DOWN } from "../core/fault.ts";
import { Shares } from "../core/shares.ts";
import { maxOpenFiles } from "../http/connections.ts";
import type { Owner } from "../invoke/target.ts";
import type { SocketCounts, SocketMetrics, TransportName } from "../telemetry/sockets.ts";

/** The share of the process's files that sockets may have. */
const SHARE_OF_FILES = 0.6;
const MAX_SWEEP_MS = 1000;
/** How long clients have to confirm that they were closed, when the gateway stops. */
const CLOSE_GRACE_MS = 500;

/** For the messages that all connections together hold, in either direction. Not a setting: only tests change it. */
export const SOCKET_LIMITS = { heldBytes: 256 * 2 ** 20 };

const FULL = overloaded("The gateway has all the connections that it may.");
const TENANT_FULL = overloaded("The tenant has all the connections that it may.");

/** A connection to a guest, or one that is passed through to an upstream. */
export interface Tracked {
  readonly transport: TransportName;
  /** The tenant whose limits it is under. */
  readonly tenant: Owner | undefined;
  /** The memory that its messages take. */
  readonly heldBytes: number;
  /** Whether it has guests' work to finish before the gateway stops. */
  readonly isBusy: boolean;
  /** Called at every sweep, with both clocks. */
  check(time: number, date: number): void;
  /** The gateway is shutting down. */
  drain(): void;
  /** Cuts it off now. */
  destroy(why: "memory" | "shutdown"): void;
}

/** An upstream's connection needs a file for each side. */
function filesOf({ transport }: Tracked): number {
  return transport === "upstream" ? 2 : 1;
}

export class SocketTable {
  /** The files that its connections hold. */
  files = 0;
  readonly #all = new Set<Tracked>();
  readonly #shares: Shares;
  readonly #metrics: SocketMetrics;
  readonly #sweepMs: number;
  #sweeper: NodeJS.Timeout | undefined;
  #isDraining = false;

  constructor({ max_connections, ping_ms }: Config["sockets"], metrics: SocketMetrics) {
    this.#shares = new Shares(Math.min(max_connections, Math.floor(maxOpenFiles() * SHARE_OF_FILES)));
    this.#metrics = metrics;
    this.#sweepMs = Math.min(MAX_SWEEP_MS, ping_ms / 2);
  }

  get isBusy(): boolean {
    for (const each of this.#all) if (each.isBusy) return true;
    return false;
  }

  /** Gives where its messages are to be counted, or why there is no room for it. */
  add(tracked: Tracked): SocketCounts | Fault {
    const { tenant, transport } = tracked;
    const [id, files] = [tenant?.id ?? null, filesOf(tracked)];
    if (this.#isDraining) return SHUTTING_DOWN;
    const isOver = tenant && this.#metrics.ofTenant(tenant.id).connections >= tenant.settings.maxConnections;
    if (isOver || !this.#shares.hasRoom(id, files)) {
      this.#metrics.countClose("connections");
      return this.#shares.hasRoom(null, files) ? TENANT_FULL : FULL;
    }
    this.#shares.take(id, files);
    this.files += files;
    this.#all.add(tracked);
    this.#sweeper ??= setInterval(() => this.#sweep(), this.#sweepMs).unref();
    return this.#metrics.opened(transport, id);
  }

  remove(tracked: Tracked): void {
    if (!this.#all.delete(tracked)) return;
    const [id, files] = [tracked.tenant?.id ?? null, filesOf(tracked)];
    this.#shares.giveBack(id, files);
    this.files -= files;
    this.#metrics.removed(tracked.transport, id);
  }

  drain(): void {
    this.#isDraining = true;
    for (const each of this.#all) each.drain();
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    for (const until = now() + CLOSE_GRACE_MS; this.#all.size > 0 && now() < until; ) await delay(10);
    for (const each of this.#all) each.destroy("shutdown");
  }

  #sweep(): void {
    const [time, date] = [now(), Date.now()];
    let heldBytes = 0;
    for (const each of this.#all) {
      each.check(time, date);
      heldBytes += each.heldBytes;
    }
    if (heldBytes > SOCKET_LIMITS.heldBytes) this.#shed(heldBytes - SOCKET_LIMITS.heldBytes);
  }

  /** Cuts off the connections that hold most, each time from the tenant, or the platform, that holds most in all. */
  #shed(excessBytes: number): void {
    const holders = Array.from(this.#all, (tracked) => ({ tracked, bytes: tracked.heldBytes, partyBytes: 0 }));
    const byParty = new Map<string | undefined, number>();
    // What its party will still hold when a connection's turn comes.
    for (const holder of holders.sort((a, b) => a.bytes - b.bytes)) {
      holder.partyBytes = (byParty.get(holder.tracked.tenant?.id) ?? 0) + holder.bytes;
      byParty.set(holder.tracked.tenant?.id, holder.partyBytes);
    }
    let freedBytes = 0;
    for (const { tracked, bytes } of holders.sort((a, b) => b.partyBytes - a.partyBytes)) {
      if (freedBytes >= excessBytes) return;
      tracked.destroy("memory");
      freedBytes += bytes;
    }
  }
}
