import type { ComponentChildren, VNode } from "preact";
import type { SpanOutcome } from "../api/types.ts";
import { dateTime, relative } from "./format.ts";

export type Tone = "good" | "warn" | "bad" | "info" | "plain";

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

type Ending = Pick<SpanOutcome, "status" | "code" | "ms"> & { attempt?: string };

/** A WebSocket that there was no room for. It was opened only to be told so. */
function wasTurnedAway({ status, code }: Pick<Ending, "status" | "code">): boolean {
  return status === 101 && code !== undefined;
}

export function toneOf({ status, code, ms, attempt }: Ending): Tone {
  if (wasTurnedAway({ status, code })) return "bad";
  if (code === "HOOK_FALLBACK" && (status ?? 0) < 500) return "warn";
  if (ms === null) return "plain";
  if (status === undefined) return code ? "bad" : "good";
  // An attempt at a run fails with a 4xx too.
  if (attempt && status >= 400 && code !== "CANCELLED") return "bad";
  return status >= 500 ? "bad" : status >= 400 ? "warn" : "good";
}

export function StatusBadge({ of }: { of: Ending }): VNode {
  if (wasTurnedAway(of)) return <Badge tone="bad">turned away</Badge>;
  if (of.code === "HOOK_FALLBACK" && (of.status ?? 0) < 400) return <Badge tone="warn">fallback</Badge>;
  if (of.attempt && of.ms === null) return <Badge tone="info">running</Badge>;
  if (of.attempt && of.code === "CANCELLED") return <Badge tone="plain">stopped</Badge>;
  return <Badge tone={toneOf(of)}>{of.ms === null ? "open" : (of.status ?? (of.code ? "failed" : "ok"))}</Badge>;
}

export function Kind({ of }: { of: SpanOutcome["kind"] }): VNode {
  return <span class={`kind ${of}`}>{of}</span>;
}

export function Ago({ time }: { time: string }): VNode {
  return (
    <time dateTime={time} title={dateTime(time)}>
      {relative(time)}
    </time>
  );
}
