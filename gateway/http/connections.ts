import { existsSync, readFileSync } from "node:fs";
import type { Socket } from "node:net";
import type { Room } from "./body-budget.ts";
import { Connection } from "./connection.ts";
import type { ClientLimits } from "./limits.ts";

const PROCESS_LIMITS = "/proc/self/limits";

/** Infinite where the system does not tell. */
function maxOpenFiles(): number {
  const table = existsSync(PROCESS_LIMITS) ? readFileSync(PROCESS_LIMITS, "latin1") : "";
  return Number(/^Max open files +(\d+)/m.exec(table)?.[1] ?? Number.POSITIVE_INFINITY);
}

/** Every open connection, within a bound. One timer watches them all, so that a request sets none. */
export class Connections {
  readonly #limits: ClientLimits;
  readonly #room: Room;
  readonly #max: number;
  readonly #all = new Map<Socket, Connection>();
  /** Those with no request, the longest idle first. Unfinished headers are no request yet. */
  readonly #idle = new Set<Connection>();

  constructor(limits: ClientLimits, room: Room, maxConcurrent: number) {
    this.#limits = limits;
    this.#room = room;
    // Half of the process's files are left for everything else.
    this.#max = Math.min(Math.max(limits.connections, 4 * maxConcurrent), Math.floor(maxOpenFiles() / 2));
  }

  /** At the bound, the connection that has been idle longest makes way. If none is idle, the new one is refused. */
  accept(socket: Socket): void {
    if (this.#all.size >= this.#max) {
      const [idlest] = this.#idle;
      if (!idlest) return void socket.destroy();
      this.#drop(idlest);
    }
    const connection = new Connection(socket);
    this.#all.set(socket, connection);
    this.#idle.add(connection);
    socket.on("close", () => this.#drop(connection));
  }

  /** Notes a new request. Undefined if its connection has gone, or goes now for pipelining too many. */
  begin(socket: Socket): Connection | undefined {
    const connection = this.#all.get(socket);
    if (!connection) return undefined;
    if (connection.requests > this.#limits.pipelined) return void this.#drop(connection);
    if (connection.requests++ === 0) this.#idle.delete(connection);
    return connection;
  }

  end(connection: Connection): void {
    if (--connection.requests > 0) return;
    connection.exchange = undefined;
    if (!connection.socket.destroyed) this.#idle.add(connection);
  }

  /** To be called every `checkEveryMs`. */
  checkPace(): void {
    for (const connection of this.#all.values()) connection.checkPace(this.#limits);
    this.#room.lacksBytes = this.#room.lacksPlaces = false;
  }

  #drop(connection: Connection): void {
    this.#all.delete(connection.socket);
    this.#idle.delete(connection);
    connection.socket.destroy();
  }
}
