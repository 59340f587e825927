/** `host` and `ctx`: the same capabilities, as a script and as a route gets them. */
import { emitFromRoute } from "../capabilities/events.ts";
import * as capabilities from "../capabilities/index.ts";
import { readSetting } from "../capabilities/settings.ts";
import { signalFromRoute } from "../capabilities/signals.ts";
import type { Transaction } from "../data/types.ts";
import type { AnyBody } from "../http/body.ts";
import type { Caller } from "../http/caller.ts";
import type { Channel } from "./channel.ts";

export type Capabilities = (typeof capabilities)[keyof typeof capabilities];

/** The intersection of a union's members. */
export type AllOf<Union> = (Union extends unknown ? (each: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

type StubOf<Capability> = Capability extends { stub(channel: Channel): infer Members } ? Members : never;

export interface Host extends AllOf<StubOf<Capabilities>> {}

/** Who is calling, and what the guest has been granted. */
export interface Context extends Omit<Host, "env" | "secrets">, Readonly<Caller> {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly secrets: Readonly<Record<string, string | undefined>>;
  /** When the guest got the request, in milliseconds since 1970. */
  readonly timestamp: number;
  /** For middleware to pass values on. It lasts for one request. */
  readonly state: Record<string, AnyBody>;
  /** Set while the handler of a transactional route runs. */
  currentTransaction: Transaction | undefined;
  /** The transaction of a route that has `transactional` set. */
  readonly tx: Transaction;
  /** The largest body that is parsed as JSON. */
  readonly maxJsonBytes: number;
}

/** Asks the host nothing, so it can run before a snapshot. */
export function createHost(channel: Channel): Host {
  const host = {};
  for (const capability of Object.values(capabilities)) {
    if ("stub" in capability) Object.defineProperties(host, Object.getOwnPropertyDescriptors(capability.stub(channel)));
  }
  return host as Host;
}

const NO_CALLER: Caller = { requestId: "", clientIp: "", user: null, tenant: null };

/** Gives the way to make a blank `ctx` for each request. That inherits from `host`, so it costs little, and prints no secret. */
export function contextFactory(host: Host, channel: Channel): () => Context {
  const inherited = Object.create(host, {
    maxJsonBytes: { get: () => readSetting(channel, "maxJsonBytes") },
    tx: {
      get(this: Context): Transaction {
        if (!this.currentTransaction) throw new TypeError("ctx.tx needs `transactional: true` in the route's options");
        return this.currentTransaction;
      },
    },
  });
  return () => {
    const emit: Host["emit"] = (...args) => emitFromRoute(channel, ctx.currentTransaction, args);
    const signal: Host["signal"] = (...args) => signalFromRoute(channel, ctx.currentTransaction, args);
    const own = { __proto__: inherited, ...NO_CALLER, timestamp: 0, log: host.log, state: {}, emit, signal };
    const ctx = own as unknown as Context;
    return ctx;
  };
}
