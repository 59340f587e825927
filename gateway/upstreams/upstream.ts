import { Readable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { findHeader, type HeaderList } from "../../sdk/http/headers.ts";
import { OutboundClient } from "../capabilities/fetch/client.ts";
import type { Outcome as Attempt } from "../capabilities/fetch/exchange.ts";
import type { GuestSettings, UpstreamSettings } from "../config/index.ts";
import { hasDotSegment } from "../config/routes/patterns.ts";
import { NO_BYTES } from "../core/bytes.ts";
import { Cancellation } from "../core/cancellation.ts";
import { now } from "../core/clock.ts";
import { CANCELLED, type Fault, isFault, overloaded, PAST_DEADLINE } from "../core/fault.ts";
import type { BodyStream, GuestRequest, GuestResponse, HostBody } from "../core/http.ts";
import { partyOf } from "../invoke/gates.ts";
import type { CallContext, Upstream, UpstreamResponse } from "../invoke/target.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import type { Log } from "../telemetry/log.ts";
import { outgoingHeaders, pathOn } from "./headers.ts";
import { isIdempotent, isTransientFailure, RetryBudget, retryWaitMs } from "./retries.ts";
import { type Server, Servers } from "./servers.ts";

/** With several URLs, how long one has to take a connection, or to answer a probe. */
const MAX_CONNECT_MS = 2000;

const LEAVES_PREFIX: Fault = { code: "BAD_REQUEST", detail: 'The path has a "." or ".." segment.' };
/** TRACE would echo the headers that the gateway adds. */
const METHOD_REFUSED: Fault = { code: "BAD_REQUEST", detail: "TRACE and CONNECT are not sent to an upstream." };

/** One call, through all its attempts. */
interface Call {
  request: GuestRequest;
  context: CallContext;
  headers: HeaderList;
  /** Fires when the caller has gone, or the time is up. */
  stop: Cancellation;
  deadline: number;
  /** Runs until the response begins. */
  timer: NodeJS.Timeout;
  /** Whether any of the last attempt's request has left. */
  wasSent: boolean;
}

/** An HTTP server, or several alike, that is called as a module is. */
export class HttpUpstream implements Upstream {
  readonly kind = "upstream";
  readonly tenant = null;
  readonly name: string;
  readonly declared: UpstreamSettings;
  readonly settings: GuestSettings;
  readonly servers: Servers;
  readonly #client: OutboundClient;
  readonly #budget = new RetryBudget();
  #calls = 0;
  #onRetired: (() => void) | undefined;

  constructor(name: string, declared: UpstreamSettings, log: Log) {
    this.name = name;
    this.declared = declared;
    this.settings = declared.guards;
    this.#client = new OutboundClient({}, declared.guards.maxConcurrent);
    this.servers = new Servers(declared.urls, {
      probe: (server) => this.#probe(server),
      changed({ endpoint, isUp }) {
        const line = { upstream: name, origin: endpoint.origin.origin };
        if (isUp) log.info(line, "The upstream's server answers again");
        else log.warn(line, "The upstream's server is left out until it answers");
      },
    });
  }

  async send(request: GuestRequest, context: CallContext, deadline: number, ended: () => void): Promise<Outcome> {
    const stop = new Cancellation();
    const cancel = (): void => stop.cancel();
    context.cancellation.on(cancel);
    const timer = setTimeout(cancel, Math.ceil(deadline - now()) + 1);
    const headers = outgoingHeaders(request, context, this.declared.headers);
    const call = { request, context, headers, stop, deadline, timer, wasSent: false };
    this.#calls++;
    const finish = (): void => {
      clearTimeout(timer);
      context.cancellation.off(cancel);
      ended();
      if (--this.#calls === 0) this.#closeIfRetired();
    };

    let stream: BodyStream | undefined;
    try {
      const outcome = refusalOf(request) ?? (await this.#withRetries(call));
      if (!isFault(outcome) && !(outcome.body instanceof Uint8Array) && !outcome.body.closed) stream = outcome.body;
      return outcome;
    } finally {
      // A guest waits for the whole body. A client may read one for as long as it keeps coming.
      if (!context.by) clearTimeout(timer);
      if (stream) stream.once("close", finish);
      else finish();
    }
  }

  /** Closes it once the calls that it has are over. One that is still queued for it finds it working. */
  retire(done: () => void): void {
    this.servers.stop();
    this.#onRetired = done;
    if (this.#calls === 0) this.#closeIfRetired();
  }

  close(): Promise<void> {
    this.servers.stop();
    return this.#client.close();
  }

  #closeIfRetired(): void {
    if (this.#onRetired) void this.close().then(this.#onRetired);
  }

  async #withRetries(call: Call): Promise<Outcome> {
    const { request, stop } = call;
    const mayRepeat = isIdempotent(request.method) && request.body instanceof Uint8Array;
    this.#budget.earn();
    for (let retries = 0; ; retries++) {
      const outcome = await this.#withFailover(call);
      const hasFailed = isFault(outcome) ? outcome.code === "HANDLER_ERROR" : isTransientFailure(outcome);
      if (!hasFailed || !mayRepeat || retries === this.declared.retries) return outcome;
      const waitMs = retryWaitMs(retries);
      if (now() + waitMs >= call.deadline || !this.#budget.spend()) return outcome;
      discard(outcome);
      await delay(waitMs, undefined, { signal: stop.toSignal() }).catch(() => undefined);
    }
  }

  /** A request that never left is safe to send elsewhere, whatever its method. */
  async #withFailover(call: Call): Promise<Outcome> {
    const tried: Server[] = [];
    let cause = "It has no URL.";
    for (let server = this.servers.pick(tried); server; server = this.servers.pick(tried)) {
      const attempt = await this.#attempt(call, server);
      if (!("errorCode" in attempt)) return withOwnLocation(attempt, server);
      if (attempt.errorCode === "connection-limit-reached")
        return overloaded("The gateway has no connection to spare.");
      if (call.context.cancellation.cancelled) return CANCELLED;
      this.servers.leaveOut(server);
      if (call.stop.cancelled) return PAST_DEADLINE;
      cause = `${server.endpoint.origin.origin}: ${attempt.message}`;
      if (call.wasSent) return { code: "HANDLER_ERROR", detail: "The upstream gave no valid response.", cause };
      tried.push(server);
    }
    return { code: "HANDLER_ERROR", detail: "The upstream cannot be reached.", cause };
  }

  #attempt(call: Call, { endpoint, base }: Server): Promise<Attempt> {
    const { request, context, headers, stop } = call;
    const { timeoutMs } = this.settings;
    call.wasSent = false;
    return this.#client.send(
      {
        target: endpoint,
        method: request.method,
        path: base + request.path,
        headers,
        body: request.body instanceof Uint8Array ? request.body : streamForAttempt(request.body, call.timer),
        connectTimeoutMs: this.servers.all.length > 1 ? Math.min(timeoutMs / 2, MAX_CONNECT_MS) : undefined,
        betweenBytesTimeoutMs: context.by ? undefined : timeoutMs,
      },
      {
        deadline: Number.POSITIVE_INFINITY,
        signal: stop,
        // A tenant's requests, hooks and runs each have a share of the connections.
        tenant: context.caller.tenant && partyOf(context),
        onUpgrade: context.onUpgrade,
        onSend() {
          call.wasSent = true;
        },
      },
    );
  }

  async #probe({ endpoint, base }: Server): Promise<boolean> {
    const request = {
      target: endpoint,
      method: "HEAD",
      path: `${base}/`,
      headers: this.declared.headers,
      body: NO_BYTES,
    };
    const attempt = await this.#client.send(request, {
      deadline: now() + MAX_CONNECT_MS,
      signal: new Cancellation(),
    });
    if ("errorCode" in attempt) return false;
    discard(attempt);
    return true;
  }
}

function refusalOf({ method, path }: GuestRequest): Fault | undefined {
  if (method === "TRACE" || method === "CONNECT") return METHOD_REFUSED;
  return hasDotSegment(path.split("?", 1)[0] as string) ? LEAVES_PREFIX : undefined;
}

function discard(outcome: Outcome): void {
  if (!isFault(outcome) && !(outcome.body instanceof Uint8Array)) outcome.body.destroy();
}

/** Wraps `body`, so that an attempt that never connects leaves it for the next. Each chunk restarts the call's timer. */
function streamForAttempt(body: BodyStream, timer: NodeJS.Timeout): HostBody {
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of body) {
      timer.refresh();
      yield chunk;
    }
  }
  return Readable.from(chunks(), { objectMode: false });
}

/** A redirect to the server's own address is of no use outside, so a route is told which path it means. */
function withOwnLocation(response: GuestResponse, server: Server): UpstreamResponse {
  const location = findHeader(response.headers, "location");
  const ownLocation = location && pathOn(server, location);
  return ownLocation ? { ...response, ownLocation } : response;
}
