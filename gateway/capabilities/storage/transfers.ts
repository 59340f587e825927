import { type Claim, ServiceQueue } from "../services/queue.ts";

const MAX_TRANSFERS = 64;
/** Tenants leave this many to the platform. */
const RESERVED = 8;
/** How many transfers the platform, or a tenant, may have in flight for each slot that is still free. */
const PLATFORM_SHARE = 3;
const TENANT_SHARE = 1 / 4;

/** The transfers that one store has in flight. Each tenant may have a share of those that are still free. */
export class Transfers extends ServiceQueue<"transfer"> {
  readonly #running = new Map<string | null, number>();
  #free = MAX_TRANSFERS;

  async run<Result>(claim: Claim, transfer: () => Promise<Result>): Promise<Result> {
    const leave = await this.enter("transfer", claim);
    try {
      return await transfer();
    } finally {
      leave();
    }
  }

  hasRoom(tenant: string | null): boolean {
    const share = tenant === null ? this.#free * PLATFORM_SHARE : (this.#free - RESERVED) * TENANT_SHARE;
    return this.heldBy(tenant) < share;
  }

  protected heldBy(tenant: string | null): number {
    return this.#running.get(tenant) ?? 0;
  }

  protected count(tenant: string | null, _use: "transfer", change: 1 | -1): void {
    const running = this.heldBy(tenant) + change;
    if (running === 0) this.#running.delete(tenant);
    else this.#running.set(tenant, running);
    this.#free -= change;
  }
}
