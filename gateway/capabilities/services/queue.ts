/** Where questions wait for one of a service's connections. */
import { now } from "../../core/clock.ts";
import type { ServiceWait } from "../../sandbox/protocol.ts";
import { type AskContext, ServiceBusy, unreachable } from "./service.ts";

const REPORT_EVERY_MS = 20;
/** The time that a waiting call keeps in hand: this many usual turns, but within these shares of what it has left. */
const KEPT_TIME = { turns: 3, least: 0.2, most: 0.5 };
/** The weight of the latest turn in the usual length. */
const SMOOTHING = 0.2;

export type Claim = Pick<AskContext, "session" | "callingTenant" | "deadline" | "cancellation">;

export type ReportWaits = (waits: ServiceWait[]) => void;

interface Waiter<Use> {
  /** The id of the job that asks, which is lower for an older one. */
  session: number;
  tenant: string | null;
  use: Use;
  /** Up to when its wait has been reported. */
  reportedAt: number;
  givesUpAt: number;
  settle(refusal?: Error): void;
}

/**
 * A free connection goes to whoever holds fewest, and then to the oldest call, so that under overload the calls that have
 * begun get to finish. Waits are reported, so that no guest is blamed for them. Each waiter is a call in flight, which
 * bounds the queue. A subclass says what a tenant's share is: a call counts for the tenant whose request it is.
 */
export abstract class ServiceQueue<Use> {
  readonly #report: ReportWaits;
  readonly #waiters = new Set<Waiter<Use>>();
  /** How long a connection is usually kept. */
  #turnMs = 0;
  #endedWaits: ServiceWait[] = [];
  #reporter: NodeJS.Timeout | undefined;

  constructor(report: ReportWaits) {
    this.#report = report;
  }

  abstract hasRoom(tenant: string | null, use: Use): boolean;
  protected abstract heldBy(tenant: string | null, use: Use): number;
  protected abstract count(tenant: string | null, use: Use, change: 1 | -1): void;

  /** Gives the function that frees the connection. Rejects with `ServiceBusy` once too little time is left to use one. */
  async enter(use: Use, claim: Claim): Promise<() => void> {
    const tenant = claim.callingTenant ?? null;
    if (this.hasRoom(tenant, use)) this.count(tenant, use, 1);
    else await this.#wait(tenant, use, claim);
    const startedAt = now();
    return () => {
      this.#turnMs += SMOOTHING * (now() - startedAt - this.#turnMs);
      this.count(tenant, use, -1);
      for (let next = this.#next(); next; next = this.#next()) {
        this.count(next.tenant, next.use, 1);
        next.settle();
      }
    };
  }

  #next(): Waiter<Use> | undefined {
    let next: Waiter<Use> | undefined;
    let fewest = Number.POSITIVE_INFINITY;
    for (const waiter of this.#waiters) {
      const held = this.heldBy(waiter.tenant, waiter.use);
      const isBefore = held < fewest || (held === fewest && waiter.session < (next as Waiter<Use>).session);
      if (isBefore && this.hasRoom(waiter.tenant, waiter.use)) [next, fewest] = [waiter, held];
    }
    return next;
  }

  #wait(tenant: string | null, use: Use, { session, deadline, cancellation }: Claim): Promise<void> {
    this.#reporter ??= setInterval(() => this.#tick(), REPORT_EVERY_MS).unref();
    return new Promise((resolve, reject) => {
      const cancel = (): void => waiter.settle(unreachable());
      const time = now();
      const waiter: Waiter<Use> = {
        session,
        tenant,
        use,
        reportedAt: time,
        givesUpAt: deadline === undefined ? Number.POSITIVE_INFINITY : deadline - this.#keptMs(deadline - time),
        settle: (refusal) => {
          this.#waiters.delete(waiter);
          cancellation.off(cancel);
          this.#endedWaits.push([session, now() - waiter.reportedAt, false]);
          if (refusal) reject(refusal);
          else resolve();
        },
      };
      this.#waiters.add(waiter);
      cancellation.on(cancel);
    });
  }

  #keptMs(leftMs: number): number {
    const { turns, least, most } = KEPT_TIME;
    return Math.min(Math.max(turns * this.#turnMs, least * leftMs), most * leftMs);
  }

  #tick(): void {
    const time = now();
    for (const waiter of this.#waiters) if (time >= waiter.givesUpAt) waiter.settle(new ServiceBusy());
    const waits = this.#endedWaits;
    this.#endedWaits = [];
    for (const waiter of this.#waiters) {
      waits.push([waiter.session, time - waiter.reportedAt, true]);
      waiter.reportedAt = time;
    }
    this.#report(waits);
    if (this.#waiters.size > 0) return;
    clearInterval(this.#reporter);
    this.#reporter = undefined;
  }
}
