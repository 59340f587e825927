/** The counts of sockets. They are plain numbers, since one publish adds to them for every subscriber. */
import { LRUCache } from "lru-cache";

export type TransportName = "websocket" | "sse" | "upstream";

/** Why a connection ended. */
export type CloseCause =
  | "client"
  | "guest"
  | "lost"
  | "protocol"
  | "message_size"
  | "message_rate"
  | "state_size"
  | "channels"
  | "connections"
  | "slow_reader"
  | "memory"
  | "backlog"
  | "token_expired"
  | "gone"
  | "shutdown";

export interface SocketCounts {
  connections: number;
  received: number;
  sent: number;
}

/** Beyond this many tenants with no connection, the counts of the one that has had none for longest are dropped. */
const MAX_IDLE_TENANTS = 1000;

const newCounts = (): SocketCounts => ({ connections: 0, received: 0, sent: 0 });

export class SocketMetrics {
  readonly open: Record<TransportName, number> = { websocket: 0, sse: 0, upstream: 0 };
  readonly closes = new Map<CloseCause, number>();
  /** The platform's own, with those of the tenants that have been dropped. */
  readonly #rest = newCounts();
  readonly #connected = new Map<string, SocketCounts>();
  /** Tenants that were deleted while connected. Their counts are dropped with their last connection. */
  readonly #deleted = new Set<string>();
  readonly #idle = new LRUCache<string, SocketCounts>({
    max: MAX_IDLE_TENANTS,
    dispose: ({ connections, received, sent }) => {
      // One that has connected again goes on counting.
      if (connections > 0) return;
      this.#rest.received += received;
      this.#rest.sent += sent;
    },
  });

  get total(): SocketCounts {
    const total = { ...this.#rest };
    for (const [, { connections, received, sent }] of this.tenants()) {
      total.connections += connections;
      total.received += received;
      total.sent += sent;
    }
    return total;
  }

  tenants(): [tenant: string, counts: SocketCounts][] {
    return [...this.#connected, ...this.#idle];
  }

  ofTenant(tenant: string): SocketCounts {
    return this.#connected.get(tenant) ?? this.#idle.peek(tenant) ?? newCounts();
  }

  /** Gives the counts that the connection's messages are to be added to. */
  opened(transport: TransportName, tenant: string | null): SocketCounts {
    const counts = tenant === null ? this.#rest : this.ofTenant(tenant);
    this.open[transport]++;
    counts.connections++;
    if (tenant !== null) {
      this.#connected.set(tenant, counts);
      this.#idle.delete(tenant);
    }
    return counts;
  }

  removed(transport: TransportName, tenant: string | null): void {
    const counts = tenant === null ? this.#rest : this.ofTenant(tenant);
    this.open[transport]--;
    if (--counts.connections > 0 || tenant === null) return;
    this.#connected.delete(tenant);
    this.#idle.set(tenant, counts);
    if (this.#deleted.delete(tenant)) this.#idle.delete(tenant);
  }

  countClose(cause: CloseCause): void {
    this.closes.set(cause, (this.closes.get(cause) ?? 0) + 1);
  }

  forgetTenant(tenant: string): void {
    if (this.#connected.has(tenant)) this.#deleted.add(tenant);
    this.#idle.delete(tenant);
  }
}
