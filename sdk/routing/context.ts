import { createFetch, type Fetch, type Send } from "../capabilities/fetch.ts";
import type { Log } from "../capabilities/log.ts";
import type { Cache, Database, Services, Storage, Transaction } from "../data/types.ts";
import type { AnyBody } from "../http/body.ts";
import type { Caller, User } from "../http/caller.ts";
import { emit, type SendEvent } from "./events.ts";

export type Variables = Readonly<Record<string, string | undefined>>;

/** What a module runs on: the gateway's host interfaces, or a test's stand-ins. */
export interface Runtime {
  log: Log;
  send: Send;
  sendEvent: SendEvent;
  services: Services;
  env(): Variables;
  secrets(): Variables;
  maxJsonBytes(): number;
}

/** Who is calling, and what the module has been granted. The host is asked only for what a handler uses. */
export class Context implements Caller {
  readonly requestId: string;
  readonly clientIp: string;
  /** The subject of the caller's verified token. */
  readonly user: User | null;
  readonly tenant: string | null;
  /** When the module got the request, in milliseconds since 1970. */
  readonly timestamp: number;
  readonly log: Log;
  /** For middleware to pass values on. It lasts for one request. */
  readonly state: Record<string, AnyBody> = {};
  /** Set while the handler of a transactional route runs. */
  declare currentTransaction: Transaction | undefined;
  readonly #runtime: Runtime;
  #env: Variables | undefined;
  #secrets: Variables | undefined;

  constructor(caller: Caller, runtime: Runtime, timestamp: number = Date.now()) {
    this.requestId = caller.requestId;
    this.clientIp = caller.clientIp;
    this.user = caller.user;
    this.tenant = caller.tenant;
    this.timestamp = timestamp;
    this.log = runtime.log;
    this.#runtime = runtime;
  }

  get env(): Variables {
    this.#env ??= this.#runtime.env();
    return this.#env;
  }

  get secrets(): Variables {
    this.#secrets ??= this.#runtime.secrets();
    return this.#secrets;
  }

  get fetch(): Fetch {
    return createFetch(this.#runtime.send);
  }

  /** Resolves once the event is stored. In a transactional route it is stored after the commit, and only then. */
  emit(event: string, payload?: unknown): Promise<void> {
    return emit(this.#runtime.sendEvent, this.currentTransaction, event, payload);
  }

  /** Without a name, the one database that the module was granted. */
  database(name?: string): Database {
    return this.#runtime.services.database(name);
  }

  cache(name: string): Cache {
    return this.#runtime.services.cache(name);
  }

  storage(name: string): Storage {
    return this.#runtime.services.storage(name);
  }

  /** The transaction of a route that has `transactional` set. */
  get tx(): Transaction {
    if (!this.currentTransaction) throw new TypeError("ctx.tx needs `transactional: true` in the route's options");
    return this.currentTransaction;
  }

  /** The largest body that is parsed as JSON. */
  get maxJsonBytes(): number {
    return this.#runtime.maxJsonBytes();
  }
}
