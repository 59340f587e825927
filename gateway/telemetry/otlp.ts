import { setTimeout as delay } from "node:timers/promises";
import { type Attributes, type HrTime, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-proto";
import { resourceFromAttributes } from "@opentelemetry/resources";
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  RandomIdGenerator,
  type SpanExporter,
} from "@opentelemetry/sdk-trace-base";
import { now } from "../core/clock.ts";
import type { Log } from "./log.ts";
import type { Exporter, Span } from "./span.ts";

/** Spans that wait for the collector. Beyond this, new ones are dropped. */
const MAX_QUEUED_SPANS = 8192;
const EXPORT_EVERY_MS = 1000;
const EXPORT_TIMEOUT_MS = 5000;
/** How long shutting down waits for the last spans to be taken. */
const LAST_EXPORT_MS = 2000;
const MAX_DRIFT_MS = 50;

const KINDS: Partial<Record<Span["kind"], SpanKind>> = {
  request: SpanKind.SERVER,
  fetch: SpanKind.CLIENT,
  service: SpanKind.CLIENT,
};

export interface OtlpExporter extends Exporter {
  close(): Promise<void>;
}

/** Sends spans over OTLP/HTTP in batches, through a provider of its own, so that an embedding program keeps the global one. */
export function createOtlpExporter(endpoint: string, serviceName: string, log: Log): OtlpExporter {
  const url = /\/v1\/traces\/?$/.test(endpoint) ? endpoint : `${endpoint.replace(/\/$/, "")}/v1/traces`;
  const sender = reportingOutages(new OTLPTraceExporter({ url, timeoutMillis: EXPORT_TIMEOUT_MS }), log);
  const random = new RandomIdGenerator();
  let givenSpanId: string | undefined;
  const provider = new BasicTracerProvider({
    idGenerator: {
      generateTraceId: random.generateTraceId,
      generateSpanId: () => givenSpanId ?? random.generateSpanId(),
    },
    resource: resourceFromAttributes({ "service.name": serviceName }),
    spanProcessors: [
      new BatchSpanProcessor(sender, { maxQueueSize: MAX_QUEUED_SPANS, scheduledDelayMillis: EXPORT_EVERY_MS }),
    ],
  });
  const tracer = provider.getTracer("mik");

  return {
    begin(span, parent, id) {
      givenSpanId = id;
      const above = parent && { ...parent, traceFlags: parent.flags, isRemote: !span.parent };
      const context = above ? trace.setSpanContext(ROOT_CONTEXT, above) : ROOT_CONTEXT;
      const options = { kind: KINDS[span.kind] ?? SpanKind.INTERNAL, startTime: toHrTime(span.startedAt) };
      const exported = tracer.startSpan(span.kind, options, context);
      const { traceId, spanId, traceFlags } = exported.spanContext();
      function end(): void {
        exported.updateName(nameOf(span)).setAttributes(attributesOf(span));
        if (span.failed) exported.setStatus({ code: SpanStatusCode.ERROR });
        exported.end(toHrTime(span.endedAt as number));
      }
      return { context: { traceId, spanId, flags: traceFlags }, end };
    },
    async close() {
      await Promise.race([Promise.allSettled([provider.shutdown()]), delay(LAST_EXPORT_MS, null, { ref: false })]);
    },
  };
}

/** The wall clock less `now()`. It is taken again only when they have drifted apart, so that spans keep their order. */
let clockOffsetMs = 0;

function toHrTime(time: number): HrTime {
  const offsetMs = Date.now() - now();
  if (Math.abs(offsetMs - clockOffsetMs) > MAX_DRIFT_MS) clockOffsetMs = offsetMs;
  const epochMs = time + clockOffsetMs;
  return [Math.floor(epochMs / 1000), Math.floor((epochMs % 1000) * 1e6)];
}

/** Back ends group spans by name, so a request is named for its guest and not for its path. */
function nameOf(span: Span): string {
  if (span.kind !== "request") return `${span.kind} ${span.name}`;
  const [method] = span.name.split(" ");
  const guest = span.trace.spans[1];
  return guest ? `${method} ${guest.kind} ${guest.name}` : `${method}`;
}

function attributesOf(span: Span): Attributes {
  const [method, path] = span.kind === "request" ? span.name.split(" ") : [];
  return {
    "http.request.method": method,
    "url.path": path,
    "http.response.status_code": span.status,
    "error.type": span.code,
    "mik.request_id": span.trace.requestId,
    "mik.tenant": span.trace.tenant ?? undefined,
    "mik.cpu_ms": span.cpuMs,
  };
}

/** The SDK drops a failed batch in silence. This logs when that begins, and when it ends. */
function reportingOutages(sender: SpanExporter, log: Log): SpanExporter {
  let isDown = false;
  return {
    shutdown: () => sender.shutdown(),
    export(spans, done) {
      sender.export(spans, (result) => {
        if (result.error && !isDown) log.warn("Spans are being dropped: %s", result.error.message);
        if (!result.error && isDown) log.info("Spans are being exported again");
        isDown = !!result.error;
        done(result);
      });
    },
  };
}
