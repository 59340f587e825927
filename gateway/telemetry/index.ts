import type { Config } from "../config/index.ts";
import type { Log } from "./log.ts";
import { Metrics } from "./metrics.ts";
import type { OtlpExporter } from "./otlp.ts";
import { readOtlpSettings } from "./otlp-settings.ts";
import { RecentTraces } from "./recent.ts";
import { Span, type SpanKind, Trace } from "./span.ts";
import type { TraceContext } from "./trace-context.ts";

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
    this.metrics.sockets.forgetTenant(id);
  }

  async close(): Promise<void> {
    await this.#exporter?.close();
  }
}

export async function openTelemetry(config: Config, log: Log): Promise<Telemetry> {
  const settings = readOtlpSettings(config, (message) => log.warn("%s", message));
  if (!settings) return new Telemetry();
  const { createOtlpExporter } = await import("./otlp.ts");
  return new Telemetry(await createOtlpExporter(settings, log));
}
