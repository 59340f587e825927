import { readFile } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import {
  type Attributes,
  createTraceState,
  type HrTime,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-proto";
import { resourceFromAttributes } from "@opentelemetry/resources";
import {
  AlwaysOffSampler,
  AlwaysOnSampler,
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  RandomIdGenerator,
  type Sampler,
  type SpanExporter,
  TraceIdRatioBasedSampler,
} from "@opentelemetry/sdk-trace-base";
import { now } from "../core/clock.ts";
import type { Log } from "./log.ts";
import { ONLY_HTTP, type OtlpSettings } from "./otlp-settings.ts";
import type { Exporter, Span } from "./span.ts";

/** How long shutting down waits for the last spans to be taken. */
const LAST_EXPORT_MS = 2000;
const MAX_DRIFT_MS = 50;
const GRPC_PORT = "4317";

const KINDS: Partial<Record<Span["kind"], SpanKind>> = {
  request: SpanKind.SERVER,
  upstream: SpanKind.CLIENT,
  fetch: SpanKind.CLIENT,
  service: SpanKind.CLIENT,
};

export interface OtlpExporter extends Exporter {
  close(): Promise<void>;
}

/**
 * Sends spans over OTLP/HTTP in batches, through a provider of its own, so that an embedding program keeps the global one.
 * Undefined if a certificate cannot be read, since spans must not leave with less security than was asked for.
 */
export async function createOtlpExporter(settings: OtlpSettings, log: Log): Promise<OtlpExporter | undefined> {
  const sender = await createSender(settings).catch((error) => log.warn("No spans are exported: %s", error.message));
  if (!sender) return undefined;
  const random = new RandomIdGenerator();
  let givenSpanId: string | undefined;
  const provider = new BasicTracerProvider({
    idGenerator: {
      generateTraceId: random.generateTraceId,
      generateSpanId: () => givenSpanId ?? random.generateSpanId(),
    },
    resource: resourceFromAttributes(settings.resource),
    sampler: createSampler(settings),
    spanLimits: settings.limits,
    spanProcessors: [new BatchSpanProcessor(reportingOutages(sender, settings.url, log), settings.batch)],
  });
  const tracer = provider.getTracer("mik");

  return {
    begin(span, parent, id) {
      givenSpanId = id;
      const traceState = parent?.state ? createTraceState(parent.state) : undefined;
      const above = parent && { ...parent, traceState, traceFlags: parent.flags, isRemote: !span.parent };
      const context = above ? trace.setSpanContext(ROOT_CONTEXT, above) : ROOT_CONTEXT;
      const options = { kind: KINDS[span.kind] ?? SpanKind.INTERNAL, startTime: toHrTime(span.startedAt) };
      const exported = tracer.startSpan(span.kind, options, context);
      const { traceId, spanId, traceFlags } = exported.spanContext();
      function end(): void {
        exported.updateName(nameOf(span)).setAttributes(attributesOf(span));
        if (span.failed) exported.setStatus({ code: SpanStatusCode.ERROR });
        exported.end(toHrTime(span.endedAt as number));
      }
      return { context: { traceId, spanId, flags: traceFlags, state: parent?.state }, end };
    },
    async close() {
      await Promise.race([Promise.allSettled([provider.shutdown()]), delay(LAST_EXPORT_MS, null, { ref: false })]);
    },
  };
}

async function createSender({ url, headers, compression, timeoutMs, tls }: OtlpSettings): Promise<SpanExporter> {
  const [ca, cert, key] = await Promise.all([tls.ca, tls.cert, tls.key].map((path) => path && readFile(path)));
  return new OTLPTraceExporter({
    url,
    headers,
    // The SDK's enum has these same strings, and is in a package that mik does not depend on.
    compression: compression as never,
    timeoutMillis: timeoutMs,
    httpAgentOptions: { keepAlive: true, ca, cert, key },
  });
}

function createSampler({ sampler, ratio }: OtlpSettings): Sampler {
  const always = sampler.endsWith("_off") ? new AlwaysOffSampler() : new AlwaysOnSampler();
  const root = sampler.endsWith("ratio") ? new TraceIdRatioBasedSampler(ratio) : always;
  return sampler.startsWith("parentbased_") ? new ParentBasedSampler({ root }) : root;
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

/** A gRPC server answers HTTP/1.1 with HTTP/2's frames, with 415, or by hanging up. */
function explainFailure({ code, message }: Error & { code?: unknown }, url: string): string {
  const cause = typeof code === "number" ? `status ${code}` : message || String(code);
  const mayBeGrpc = String(code).startsWith("HPE_") || code === 415 || new URL(url).port === GRPC_PORT;
  return mayBeGrpc ? `the endpoint seems to speak gRPC (${cause}). ${ONLY_HTTP}` : cause;
}

/** The SDK drops a failed batch in silence. This logs when that begins, and when it ends. */
function reportingOutages(sender: SpanExporter, url: string, log: Log): SpanExporter {
  let isDown = false;
  return {
    shutdown: () => sender.shutdown(),
    export(spans, done) {
      sender.export(spans, (result) => {
        if (result.error && !isDown) log.warn("Spans are being dropped: %s", explainFailure(result.error, url));
        if (!result.error && isDown) log.info("Spans are being exported again");
        isDown = !!result.error;
        done(result);
      });
    },
  };
}
