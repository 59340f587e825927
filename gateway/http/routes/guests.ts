import type { HeaderList } from "../../../sdk/http/headers.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import { type Fault, isFault, overloaded, SHUTTING_DOWN } from "../../core/fault.ts";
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

/** `max_concurrent_requests`, for all guests together. */
export class RequestLimit {
  readonly #limit: ConcurrencyLimit;
  /** Only tenants' requests are counted here, with those that queue. */
  readonly #shares: Shares;

  constructor(maxConcurrent: number) {
    this.#limit = new ConcurrencyLimit(maxConcurrent);
    this.#shares = new Shares(maxConcurrent);
  }

  /** Takes a slot, or gives the refusal. Gives a promise only when it has to wait. */
  enter(tenant: string | null, cancellation: Cancellation): Fault | undefined | Promise<Fault | undefined> {
    if (tenant !== null) {
      if (!this.#shares.hasRoom(tenant)) return NO_SHARE;
      this.#shares.take(tenant);
    }
    if (this.#limit.tryEnter()) return undefined;
    return this.#limit.queue(Number.POSITIVE_INFINITY, cancellation).then((refusal) => {
      if (refusal && tenant !== null) this.#shares.giveBack(tenant);
      return refusal;
    });
  }

  leave(tenant: string | null): void {
    if (tenant !== null) this.#shares.giveBack(tenant);
    this.#limit.leave();
  }
}

/**
 * A slow client holds no slot of `limit`: one is taken once the body has arrived, and freed once the response is in
 * memory. Only a streamed response keeps its slot until it ends.
 */
export function callOverHttp(invoker: Invoker, limit: RequestLimit, isDraining: () => boolean): CallOverHttp {
  function enter({ reservation, caller, cancellation }: Exchange): ReturnType<RequestLimit["enter"]> {
    const entering = limit.enter(caller.tenant, cancellation);
    reservation.hasSlot = !entering;
    if (!(entering instanceof Promise)) return entering;
    reservation.budget.isShortOfSlots = true;
    return entering.then((refusal) => {
      reservation.hasSlot = !refusal;
      return refusal;
    });
  }

  function leave({ reservation, caller }: Exchange): void {
    if (!reservation.hasSlot) return;
    reservation.hasSlot = false;
    limit.leave(caller.tenant);
  }

  async function readThenEnter(exchange: Exchange, mayStream: boolean, isProxied: boolean): Promise<HostBody | Fault> {
    const body = await exchange.body.read(mayStream, isProxied);
    return isFault(body) ? body : ((await enter(exchange)) ?? body);
  }

  return async (exchange, target, path, options) => {
    if (isDraining()) return SHUTTING_DOWN;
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
