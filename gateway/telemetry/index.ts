import { randomUUID } from "node:crypto";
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
  /** Why the settings in force are not those in the files, if they are not. */
  settingsWarning: string | undefined;
  readonly #exporter: OtlpExporter | undefined;

  constructor(exporter?: OtlpExporter) {
    this.#exporter = exporter;
  }

  /** The root span of a new trace, which belongs in `recent` once it has ended. Only a run's begins with its guest. */
  begin(requestId: string, kind: SpanKind, name: string, remote?: TraceContext): Span {
    const trace = new Trace(requestId, this.#exporter);
    const root = new Span(trace, undefined, kind, name, remote);
    if (kind === "script" || kind === "module") {
      trace.attemptId = randomUUID().slice(-12);
      this.recent.addUnderWay(trace);
    }
    return root;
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
