import { now } from "../core/clock.ts";
import type { Telemetry } from "../telemetry/index.ts";
import type { Log } from "../telemetry/log.ts";
import { type Span, unrecordedSpan } from "../telemetry/span.ts";
import { parseTraceContext } from "../telemetry/trace-context.ts";
import type { Exchange } from "./exchange.ts";
import type { RequestObserver } from "./server.ts";

const MAX_PATH_CHARS = 256;
/** Polled by machines and by the console, so they are counted but not traced. */
const UNTRACED = new Set(["health", "metrics", "_mik"]);

export function requestName(method: string, path: string): string {
  return `${method} ${path.slice(0, MAX_PATH_CHARS)}`;
}

/** Gives each request its root span, and accounts for it when it ends. */
export function observeRequests(telemetry: Telemetry, accessLog: Log | undefined): RequestObserver {
  return (exchange) => {
    const { caller, method, path, request, destination } = exchange;
    const isTraced = !UNTRACED.has(destination.name);
    const name = requestName(method, path);
    const { traceparent, tracestate } = request.headers;
    const span = isTraced
      ? telemetry.begin(caller.requestId, "request", name, parseTraceContext(traceparent, tracestate))
      : unrecordedSpan("request", name);
    exchange.span = span;

    return () => {
      span.trace.tenant = caller.tenant;
      span.end(exchange.status, exchange.fault?.code);
      telemetry.metrics.countRequest(span, destination.name);
      if (isTraced) telemetry.recent.add(span.trace);
      accessLog?.info(accessLine(exchange, span), "request");
    };
  };
}

export function accessLine({ caller, method, path }: Pick<Exchange, "caller" | "method" | "path">, span: Span): object {
  return {
    requestId: caller.requestId,
    traceId: span.context?.traceId,
    method,
    path,
    status: span.status,
    code: span.code,
    ms: Math.round((now() - span.startedAt) * 10) / 10,
    clientIp: caller.clientIp,
    tenant: caller.tenant ?? undefined,
  };
}
