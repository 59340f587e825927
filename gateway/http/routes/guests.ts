import type { HeaderList } from "../../../sdk/http/headers.ts";
import { type Fault, isFault, overloaded } from "../../core/fault.ts";
import type { HostBody } from "../../core/http.ts";
import { ConcurrencyLimit } from "../../invoke/guards/concurrency.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import { guestNotFound, type Target } from "../../invoke/target.ts";
import type { Exchange, Reply } from "../exchange.ts";
import { firstSegment, type Mount } from "../router.ts";

/** Calls `target` for an HTTP client. The guest sees `path`, and the headers that `filterHeaders` leaves. */
export type CallOverHttp = (
  exchange: Exchange,
  target: Target,
  path: string,
  filterHeaders?: (headers: HeaderList) => HeaderList,
) => Promise<Reply>;

/**
 * Applies `max_concurrent_requests` to all guests together. A slow client holds no slot: one is taken once the body has
 * arrived, and freed once the response is in memory. Only a streamed response keeps its slot until it ends.
 */
export function callOverHttp(invoker: Invoker, maxConcurrent: number, isDraining: () => boolean): CallOverHttp {
  const limit = new ConcurrencyLimit(maxConcurrent);

  function enter({ reservation }: Exchange): boolean {
    reservation.hasSlot = limit.tryEnter();
    return reservation.hasSlot;
  }

  async function queue({ reservation, cancellation }: Exchange): Promise<Fault | undefined> {
    reservation.budget.isShortOfSlots = true;
    const refusal = await limit.queue(Number.POSITIVE_INFINITY, cancellation);
    reservation.hasSlot = !refusal;
    return refusal;
  }

  function leave({ reservation }: Exchange): void {
    if (reservation.hasSlot) limit.leave();
    reservation.hasSlot = false;
  }

  async function readThenEnter(exchange: Exchange, mayStream: boolean): Promise<HostBody | Fault> {
    const body = await exchange.body.read(mayStream);
    return isFault(body) || enter(exchange) ? body : ((await queue(exchange)) ?? body);
  }

  return async (exchange, target, path, filterHeaders) => {
    if (isDraining()) return overloaded("The gateway is shutting down.");
    const request = exchange.toGuestRequest(path);
    if (filterHeaders) request.headers = filterHeaders(request.headers);
    if (request.body === exchange.body) request.body = { read: (mayStream) => readThenEnter(exchange, mayStream) };
    else if (!enter(exchange)) {
      const refusal = await queue(exchange);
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
