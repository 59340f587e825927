import type { HeaderList } from "../../../sdk/http/headers.ts";
import { type Fault, isFault, overloaded } from "../../core/fault.ts";
import type { HostBody } from "../../core/http.ts";
import { Shares } from "../../core/shares.ts";
import { ConcurrencyLimit } from "../../invoke/guards/concurrency.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import { guestNotFound, type Target, type Upstream } from "../../invoke/target.ts";
import type { Exchange, Reply } from "../exchange.ts";
import { firstSegment, type Mount } from "../router.ts";

export interface CallOptions {
  /** A route's placeholders. */
  params?: Record<string, string> | undefined;
  filterHeaders?(headers: HeaderList): HeaderList;
}

/** Calls `target` for an HTTP client. It sees `path`. */
export type CallOverHttp = (
  exchange: Exchange,
  target: Target | Upstream,
  path: string,
  options?: CallOptions,
) => Promise<Reply>;

const NO_SHARE = overloaded("The tenant has its whole share of the requests that the gateway serves at once.");

/**
 * Applies `max_concurrent_requests` to all guests together. A slow client holds no slot: one is taken once the body has
 * arrived, and freed once the response is in memory. Only a streamed response keeps its slot until it ends.
 */
export function callOverHttp(invoker: Invoker, maxConcurrent: number, isDraining: () => boolean): CallOverHttp {
  const limit = new ConcurrencyLimit(maxConcurrent);
  /** Only tenants' requests are counted here, with those that queue. */
  const shares = new Shares(maxConcurrent);

  /** Gives a promise only when it has to wait. */
  function enter(exchange: Exchange): Fault | undefined | Promise<Fault | undefined> {
    const { reservation, caller } = exchange;
    if (caller.tenant !== null) {
      if (!shares.hasRoom(caller.tenant)) return NO_SHARE;
      shares.take(caller.tenant);
    }
    reservation.hasSlot = limit.tryEnter();
    return reservation.hasSlot ? undefined : queue(exchange);
  }

  async function queue({ reservation, cancellation, caller }: Exchange): Promise<Fault | undefined> {
    reservation.budget.isShortOfSlots = true;
    const refusal = await limit.queue(Number.POSITIVE_INFINITY, cancellation);
    reservation.hasSlot = !refusal;
    if (refusal && caller.tenant !== null) shares.giveBack(caller.tenant);
    return refusal;
  }

  function leave({ reservation, caller }: Exchange): void {
    if (!reservation.hasSlot) return;
    reservation.hasSlot = false;
    if (caller.tenant !== null) shares.giveBack(caller.tenant);
    limit.leave();
  }

  async function readThenEnter(exchange: Exchange, mayStream: boolean, isProxied: boolean): Promise<HostBody | Fault> {
    const body = await exchange.body.read(mayStream, isProxied);
    return isFault(body) ? body : ((await enter(exchange)) ?? body);
  }

  return async (exchange, target, path, options) => {
    if (isDraining()) return overloaded("The gateway is shutting down.");
    const request = exchange.toGuestRequest(path, options?.params);
    if (options?.filterHeaders) request.headers = options.filterHeaders(request.headers);
    if (request.body === exchange.body) {
      request.body = {
        isLong: exchange.body.isLong,
        read: (mayStream) => readThenEnter(exchange, mayStream, target.kind === "upstream"),
      };
    } else {
      const entering = enter(exchange);
      const refusal = entering && (await entering);
      if (refusal) return refusal;
    }
    let isStreaming = false;
    try {
      const outcome = await invoker.call(target, request, exchange);
      isStreaming = !isFault(outcome) && !(outcome.body instanceof Uint8Array);
      return outcome;
    } finally {
      if (isStreaming) exchange.onClose(() => leave(exchange));
      else leave(exchange);
    }
  };
}

/** Serves `/<name>/<rest>`. A guest that is not public gets the same 404 as a missing one. */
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
