import type { Config } from "../config/index.ts";
import type { Log } from "./log.ts";
import { Metrics } from "./metrics.ts";
import type { OtlpExporter } from "./otlp.ts";
import { RecentTraces } from "./recent.ts";
import { Span, type SpanKind, Trace, type TraceContext } from "./span.ts";

/** The gateway's metrics, its recent traces, and the exporter to a collector if there is one. */
export class Telemetry {
  readonly metrics = new Metrics();
  readonly recent = new RecentTraces();
  readonly #exporter: OtlpExporter | undefined;

  constructor(exporter?: OtlpExporter) {
    this.#exporter = exporter;
  }

  /** The root span of a new trace, which belongs in `recent` once it has ended. */
  begin(requestId: string, kind: SpanKind, name: string, remote?: TraceContext): Span {
    return new Span(new Trace(requestId, this.#exporter), undefined, kind, name, remote);
  }

  forgetTenant(id: string): void {
    this.recent.forgetTenant(id);
    this.metrics.tenants.forget(id);
  }

  async close(): Promise<void> {
    await this.#exporter?.close();
  }
}

export async function openTelemetry({ tracing }: Config, log: Log): Promise<Telemetry> {
  if (!tracing.enabled || !tracing.otlp_endpoint) return new Telemetry();
  const { createOtlpExporter } = await import("./otlp.ts");
  return new Telemetry(createOtlpExporter(tracing.otlp_endpoint, tracing.service_name, log));
}
