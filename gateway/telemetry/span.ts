import type { LogLevel } from "../../sdk/capabilities/log.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { now } from "../core/clock.ts";
import { type TraceContext, withTraceContext } from "./trace-context.ts";

export type SpanKind = "request" | "script" | "module" | "upstream" | "hook" | "fetch" | "service" | "step";

/** Bounds on what one trace keeps. Further spans are still exported, and further lines still logged. */
const MAX_SPANS = 200;
const MAX_LINES = 50;
const MAX_LINE_CHARS = 2000;

/** Sends spans elsewhere as they end. */
export interface Exporter {
  /** Gives the span its place in a distributed trace, and the way to end it there. */
  begin(span: Span, parent: TraceContext | undefined, spanId?: string): { context: TraceContext; end(): void };
}

interface TraceLine {
  level: LogLevel;
  message: string;
  fields?: unknown;
  stack?: string;
}

interface KeptLine extends TraceLine {
  span: Span;
  at: number;
}

/** What is kept of one request or one attempt at a run: no bodies, headers or queries. */
export class Trace {
  readonly requestId: string;
  readonly exporter: Exporter | undefined;
  /** In order of their start, the root first. */
  readonly spans: Span[] = [];
  lines: KeptLine[] | undefined;
  /** Spans and lines that were left out. */
  dropped = 0;
  tenant: string | null = null;
  /** Set for an attempt at a run. It tells that from the others, which have the same `requestId`. */
  attemptId: string | undefined;

  constructor(requestId: string, exporter: Exporter | undefined) {
    this.requestId = requestId;
    this.exporter = exporter;
  }
}

/** For a span that began on another thread. That thread made up its id, if it had to pass one on. */
export interface EarlierStart {
  startedAt: number;
  spanId?: string | undefined;
}

/** One timed piece of work. Every request has some, so they are plain and cheap. */
export class Span {
  readonly trace: Trace;
  readonly parent: Span | undefined;
  readonly kind: SpanKind;
  readonly name: string;
  readonly startedAt: number;
  /** Without an exporter, this is the caller's context, which is passed on as it came. */
  readonly context: TraceContext | undefined;
  endedAt: number | undefined;
  /** The HTTP status that it ended with. */
  status: number | undefined;
  /** The code of the fault or error that it ended with. */
  code: string | undefined;
  cpuMs: number | undefined;
  /** What a module or script was asked. The path still has its query, which is never shown. */
  asked: { method: string; path: string } | undefined;
  /** The tenant whose guest this is. Only that tenant may read its lines. */
  owner: string | null = null;
  readonly #endExport: (() => void) | undefined;

  constructor(
    trace: Trace,
    parent: Span | undefined,
    kind: SpanKind,
    name: string,
    remote?: TraceContext,
    earlier?: EarlierStart,
  ) {
    this.startedAt = earlier?.startedAt ?? now();
    this.trace = trace;
    this.parent = parent;
    this.kind = kind;
    this.name = name;
    const above = parent?.context ?? remote;
    const exported = trace.exporter?.begin(this, above, earlier?.spanId);
    this.context = exported?.context ?? above;
    this.#endExport = exported?.end;
    if (trace.spans.length < MAX_SPANS) trace.spans.push(this);
    else trace.dropped++;
  }

  get failed(): boolean {
    return this.status === undefined ? this.code !== undefined : this.status >= 500;
  }

  child(kind: SpanKind, name: string, earlier?: EarlierStart): Span {
    return new Span(this.trace, this, kind, name, undefined, earlier);
  }

  /** Only the first ending counts. */
  end(status?: number, code?: string, endedAt = now()): void {
    if (this.endedAt !== undefined) return;
    this.endedAt = endedAt;
    this.status = status;
    this.code = code;
    this.#endExport?.();
  }

  note({ level, message, fields, stack }: TraceLine): void {
    const { trace } = this;
    trace.lines ??= [];
    // Errors explain a request, so they have spare room after a guest has filled the trace with other lines.
    if (trace.lines.length >= (level === "error" ? 2 * MAX_LINES : MAX_LINES)) return void trace.dropped++;
    const clipped = { message: clip(message), fields: clipFields(fields), stack: stack && clip(stack) };
    trace.lines.push({ span: this, at: now(), level, ...clipped });
  }

  /** `headers` with this span as the parent of whatever receives them. */
  propagate(headers: HeaderList): HeaderList {
    return this.context ? withTraceContext(headers, this.context, this.parent?.kind === "request") : headers;
  }
}

/** For work that is timed, but neither kept nor exported. */
export function unrecordedSpan(kind: SpanKind, name: string): Span {
  return new Span(new Trace("", undefined), undefined, kind, name);
}

/** Fields that are too long become the start of their JSON. */
function clipFields(fields: unknown): unknown {
  const json = JSON.stringify(fields) ?? "";
  return json.length > MAX_LINE_CHARS ? clip(json) : fields;
}

function clip(text: string): string {
  return text.length > MAX_LINE_CHARS ? `${text.slice(0, MAX_LINE_CHARS)}…` : text;
}
