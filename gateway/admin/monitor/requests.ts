import { z } from "zod";
import { now } from "../../core/clock.ts";
import { hasFailure, type RecentTraces, rootOf } from "../../telemetry/recent.ts";
import type { Span, Trace } from "../../telemetry/span.ts";
import { type Endpoint, endpoint, type Principal } from "../endpoint.ts";
import type { RequestSummary, SpanOutcome, TraceView } from "../responses.ts";

const MAX_LISTED = 1000;

function round(ms: number): number {
  return Math.round(ms * 100) / 100;
}

function outcome({ kind, name, startedAt, endedAt, status, code }: Span): SpanOutcome {
  return { kind, name, ms: endedAt === undefined ? null : round(endedAt - startedAt), status, code };
}

function summarize(trace: Trace): RequestSummary {
  const root = rootOf(trace);
  return {
    id: trace.requestId,
    attempt: trace.attemptId,
    traceId: root.context?.traceId,
    tenant: trace.tenant,
    startedAt: new Date(Date.now() - (now() - root.startedAt)).toISOString(),
    ...outcome(root),
    hasFailure: hasFailure(trace),
  };
}

/** A tenant sees that it called a platform module, and nothing of what happened inside it. */
function detail(trace: Trace, tenant: string | undefined): TraceView {
  const isOwn = (span: Span): boolean => tenant === undefined || span.owner === tenant;
  const isShown = ({ parent }: Span): boolean => !parent?.parent || (isOwn(parent) && isShown(parent));
  const spans = trace.spans.filter(isShown);
  const since = (time: number): number => round(time - rootOf(trace).startedAt);
  return {
    ...summarize(trace),
    spans: spans.map((span) => ({
      parent: span.parent ? spans.indexOf(span.parent) : null,
      startMs: since(span.startedAt),
      ...outcome(span),
      detail: span.asked && `${span.asked.method} ${span.asked.path.split("?")[0]}`.slice(0, 200),
      cpuMs: span.cpuMs && round(span.cpuMs),
      failed: span.failed,
    })),
    lines: (trace.lines ?? [])
      .filter(({ span }) => isOwn(span))
      .map(({ span, at, ...line }) => ({ span: Math.max(0, spans.indexOf(span)), atMs: since(at), ...line })),
    dropped: trace.dropped,
    soFarMs: rootOf(trace).endedAt === undefined ? since(now()) : undefined,
  };
}

/** The tenant that a token is confined to. Undefined for the admin. */
export function confinedTo(principal: Principal): string | undefined {
  return principal.role === "tenant" ? principal.tenant.id : undefined;
}

export function requestEndpoints(recent: RecentTraces): Endpoint[] {
  /** With `id`, only that request, or the attempts at that run. */
  function visibleTo(principal: Principal, id: string | undefined): Trace[] {
    const tenant = confinedTo(principal);
    return recent
      .all()
      .filter((trace) => (tenant === undefined || trace.tenant === tenant) && (!id || trace.requestId === id));
  }
  return [
    endpoint({
      route: "GET /requests",
      access: "token",
      summary: "List this gateway's recent requests and attempts at runs, newest first",
      query: z.object({
        id: z.string().optional().describe("Only the attempts at this run."),
        failed: z.boolean().default(false),
        limit: z.int().min(1).max(MAX_LISTED).default(100),
      }),
      handle({ principal, query }) {
        const traces = visibleTo(principal, query.id).filter((trace) => !query.failed || hasFailure(trace));
        return { requests: traces.slice(0, query.limit).map(summarize) };
      },
    }),
    endpoint({
      route: "GET /requests/{id}",
      access: "token",
      summary: "Show a recent request's calls, log lines and errors",
      params: z.object({ id: z.string() }),
      query: z.object({
        attempt: z.string().optional().describe("Which of a run's attempts. By default, the latest."),
      }),
      handle({ principal, params, query: { attempt } }) {
        const trace = visibleTo(principal, params.id).find(({ attemptId }) => !attempt || attemptId === attempt);
        if (!trace) return { code: "NOT_FOUND", detail: "That request is not among the recent ones." };
        return detail(trace, confinedTo(principal));
      },
    }),
  ];
}
