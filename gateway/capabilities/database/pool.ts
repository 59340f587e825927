import type { Cancellation } from "../../core/cancellation.ts";
import { now } from "../../core/clock.ts";
import { unreachable } from "../services/service.ts";
import type { DatabaseConnection, Engine } from "./connection.ts";

const IDLE_MS = 60_000;

/** A first-in, first-out semaphore. Each waiter is a call in flight, which bounds the queue. */
class Semaphore {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(limit: number) {
    this.#free = limit;
  }

  async acquire(cancellation: Cancellation): Promise<void> {
    if (this.#free > 0) return void this.#free--;
    await new Promise<void>((admit, reject) => {
      this.#waiting.add(admit);
      cancellation.on(() => this.#waiting.delete(admit) && reject(unreachable()));
    });
  }

  release(): void {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  }
}

export interface Lease {
  readonly connection: DatabaseConnection;
  /** Call it once, with no transaction open. */
  release(): void;
}

/** The connections to one database. Writers queue here, so they never contend for SQLite's lock. */
export class ConnectionPool {
  readonly #engine: Engine;
  readonly #users: Semaphore;
  readonly #writers: Semaphore;
  readonly #all = new Set<DatabaseConnection>();
  /** The most recently used is last and is taken first, so that the others age. */
  #idle: { connection: DatabaseConnection; since: number }[] = [];

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#users = new Semaphore(engine.maxConnections);
    this.#writers = new Semaphore(engine.maxWriters);
  }

  async lease(writes: boolean, cancellation: Cancellation): Promise<Lease> {
    const held: Semaphore[] = [];
    const releaseAll = (): void => {
      for (const semaphore of held.reverse()) semaphore.release();
    };
    try {
      for (const semaphore of writes ? [this.#writers, this.#users] : [this.#users]) {
        await semaphore.acquire(cancellation);
        held.push(semaphore);
      }
      const connection = await this.#take();
      return { connection, release: () => void this.#giveBack(connection).then(releaseAll) };
    } catch (error) {
      releaseAll();
      throw error;
    }
  }

  /** Closes connections that have long been idle, but keeps one. */
  trim(): void {
    while (this.#idle.length > 1 && now() - (this.#idle[0]?.since ?? 0) > IDLE_MS) {
      void this.#drop(this.#idle.shift()?.connection as DatabaseConnection);
    }
  }

  /** Ends every connection, in use or not. The pool makes new ones if it is used again. */
  async clear(): Promise<void> {
    this.#idle = [];
    await Promise.all([...this.#all].map((connection) => this.#drop(connection)));
  }

  async #take(): Promise<DatabaseConnection> {
    for (let idle = this.#idle.pop(); idle; idle = this.#idle.pop()) {
      if (!idle.connection.broken) return idle.connection;
      void this.#drop(idle.connection);
    }
    const connection = await this.#engine.connect();
    this.#all.add(connection);
    return connection;
  }

  #giveBack(connection: DatabaseConnection): Promise<unknown> {
    if (connection.broken) return this.#drop(connection);
    return connection.reset().then(
      () => this.#idle.push({ connection, since: now() }),
      () => this.#drop(connection),
    );
  }

  #drop(connection: DatabaseConnection): Promise<void> {
    this.#all.delete(connection);
    return connection.destroy();
  }
}
