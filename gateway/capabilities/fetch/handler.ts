import { finished } from "node:stream";
import type { FetchAnswer, FetchQuestion } from "../../../sdk/capabilities/fetch.ts";
import { findHeader, joinHeaders } from "../../../sdk/http/headers.ts";
import { mediaKind } from "../../../sdk/http/media.ts";
import type { GuestFault } from "../../../sdk/runtime/channel.ts";
import { now } from "../../core/clock.ts";
import { codingsOf, decodeStream } from "../../core/content-coding.ts";
import type { GuestResponse, HostBody } from "../../core/http.ts";
import { partyOf } from "../../invoke/gates.ts";
import type { Handler, Invocation } from "../../invoke/invocation.ts";
import type { CapabilityParts } from "../index.ts";
import { createOutbound } from "./outbound.ts";

/** The connection pool is shared, so one call may not fill it. */
const MAX_OPEN_FETCHES = 64;

/** An invocation's requests: all that it has made, and those whose responses have not ended. */
const newCount = (): { made: number; open: number } => ({ made: 0, open: 0 });

/** Counts requests against the limits of their call and, for a tenant's script, of its tenant. */
class OpenFetches {
  readonly #byParty = new Map<string, number>();

  /** Gives the function to call when the response has ended, or else the refusal. */
  enter(invocation: Invocation): (() => void) | GuestFault {
    const count = invocation.local(newCount);
    const { target, context } = invocation;
    const limits = target.kind === "script" ? target.owner?.settings : undefined;
    const party = limits && (partyOf(context) as string);
    const refuse = (detail: string): GuestFault => ({ code: "connection-limit-reached", detail });
    if (count.open >= MAX_OPEN_FETCHES) return refuse(`A call may have ${MAX_OPEN_FETCHES} requests open`);
    if (limits && count.made >= limits.maxFetches)
      return refuse(`A call may make ${limits.maxFetches} requests (max_fetches)`);
    if (party && (this.#byParty.get(party) ?? 0) >= limits.maxSockets) {
      invocation.contention.addRefusal();
      return refuse(`The tenant's scripts may have ${limits.maxSockets} requests open (max_sockets)`);
    }
    const change = (by: 1 | -1): void => {
      count.open += by;
      if (!party) return;
      const open = (this.#byParty.get(party) ?? 0) + by;
      if (open > 0) this.#byParty.set(party, open);
      else this.#byParty.delete(party);
    };
    count.made++;
    change(1);
    return () => change(-1);
  }
}

/** The headers that describe the compressed body go too, so that the response can be passed on as it is. */
function decompress(response: GuestResponse, which: FetchQuestion["decompresses"]): GuestResponse {
  const { status, headers, body } = response;
  const codings = codingsOf(joinHeaders(headers.filter(([name]) => name === "content-encoding"))["content-encoding"]);
  const isWanted = which === "all" || !["bytes", "undeclared"].includes(mediaKind(findHeader(headers, "content-type")));
  // A range is a part of the compressed bytes.
  if (codings.length === 0 || !isWanted || [204, 206, 304].includes(status)) return response;
  const kept = headers.filter(([name]) => name !== "content-encoding" && name !== "content-length");
  return { status, headers: kept, body: decodeStream(body, codings) };
}

/** The grant, `http_allowed`, is checked with the rest of the request, since it also decides which addresses it may reach. */
export function fetchHandler({ teardown, config }: CapabilityParts): Handler<FetchQuestion, HostBody> {
  const outbound = teardown.add(createOutbound({}, config.server.max_concurrent_requests));
  const open = new OpenFetches();
  return {
    // A URL's path and query often hold secrets, so a span names the origin alone.
    span: ({ method, url }) => ["fetch", `${method} ${URL.parse(url)?.origin ?? "(not a URL)"}`.slice(0, 300)],
    async handle({ value: { timeoutMs, decompresses, ...request }, body, cancellation }, invocation, span) {
      const leave = open.enter(invocation);
      if (typeof leave !== "function") {
        if (!(body instanceof Uint8Array)) body.destroy();
        return leave;
      }
      const deadline = Math.min(invocation.deadline, now() + (timeoutMs ?? Number.POSITIVE_INFINITY));
      const { target, context, contention } = invocation;
      // A tenant's requests, hooks and runs each have a share of the connections.
      const tenant = context.caller.tenant && partyOf(context);
      const rules = { allowed: target.settings.httpAllowed, tenant, deadline, signal: cancellation };
      const result = await outbound.send({ ...request, headers: span.propagate(request.headers), body }, rules);
      if ("errorCode" in result || result.body instanceof Uint8Array) leave();
      else finished(result.body, leave);
      if ("errorCode" in result) {
        if (result.errorCode === "connection-limit-reached") contention.addRefusal();
        return { code: result.errorCode, detail: result.message };
      }
      const { maxBodyBytes, memoryLimitBytes } = invocation.version.guest;
      const maxBytes = Math.min(maxBodyBytes, memoryLimitBytes);
      const response = decompresses && request.method !== "HEAD" ? decompress(result, decompresses) : result;
      return {
        value: { status: response.status, headers: response.headers, maxBytes } satisfies FetchAnswer,
        body: response.body,
      };
    },
  };
}
