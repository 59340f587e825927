import { overloaded } from "../../core/fault.ts";
import { ConcurrencyLimit } from "../../guards/concurrency.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import { guestNotFound, type Target } from "../../invoke/target.ts";
import type { Exchange, Reply } from "../exchange.ts";
import { firstSegment, type Mount } from "../router.ts";

/** Calls `target` for an HTTP client, with `path` as the path that it sees. */
export type CallOverHttp = (exchange: Exchange, target: Target, path: string) => Promise<Reply>;

/** Every request for a guest shares one limit, and holds its place until its response has left. */
export function callOverHttp(invoker: Invoker, maxConcurrent: number, isDraining: () => boolean): CallOverHttp {
  const limit = new ConcurrencyLimit(maxConcurrent);
  return async (exchange, target, path) => {
    if (isDraining()) return overloaded("The gateway is shutting down.");
    const crowded = limit.tryEnter() ? undefined : await limit.queue(Number.POSITIVE_INFINITY, exchange.cancellation);
    if (crowded) return crowded;
    exchange.onClose(() => limit.leave());
    return invoker.call(target, exchange.toGuestRequest(path), exchange);
  };
}

/** `/<name>/<rest>`. What is not public looks absent. */
export function guestMount(
  kind: Target["kind"],
  find: (name: string) => Target | undefined,
  call: CallOverHttp,
): Mount {
  return (exchange, path) => {
    const [name, rest] = firstSegment(path);
    const target = find(name);
    return target?.settings.public ? call(exchange, target, rest) : guestNotFound(kind, name);
  };
}
