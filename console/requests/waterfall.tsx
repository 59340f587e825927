import type { VNode } from "preact";
import type { TraceView } from "../api/types.ts";
import { Kind, StatusBadge } from "../ui/badges.tsx";
import { duration } from "../ui/format.ts";
import { Facts } from "../ui/layout.tsx";
import { LogLine } from "../ui/log-line.tsx";
import { Timeline, TimelineRow } from "../ui/timeline.tsx";
import { severityOf } from "./diagnosis.tsx";
import { isFallback, roleOf } from "./hooks.ts";
import { type Call, ownStretches } from "./tree.ts";

export function TraceLog({ spans, lines }: Pick<TraceView, "spans" | "lines">): VNode {
  return (
    <ol class="log">
      {lines.map((line) => (
        <LogLine line={line} when={`+${duration(line.atMs)}`} source={spans[line.span]?.name} />
      ))}
    </ol>
  );
}

interface WaterfallProps {
  trace: TraceView;
  calls: Call[];
  culprit: Call | undefined;
  slowest: Call[];
}

function Row({ call, trace, culprit, slowest }: WaterfallProps & { call: Call }): VNode {
  const { span, index, depth, endMs } = call;
  const took = duration(span.ms ?? (trace.soFarMs && endMs - span.startMs));
  const own = ownStretches(call);
  const lines = trace.lines.filter((line) => line.span === index);
  const severity = severityOf(trace);
  // Callers that only passed a failure on keep their colours, so that the eye goes to where it began.
  const colour = call === culprit ? severity : span.failed && call.children.length === 0 ? "bad" : span.kind;
  const delay = slowest.includes(call) ? ({ tone: "info", text: "slowest" } as const) : undefined;
  const fallback = isFallback(call) ? ({ tone: "warn", text: "default answered" } as const) : undefined;
  return (
    <TimelineRow
      depth={depth}
      label={
        <>
          <Kind of={span.kind} /> <b>{span.name}</b> <span class="muted">{roleOf(call) ?? span.detail}</span>
        </>
      }
      badge={<StatusBadge of={call.parent ? span : { ...span, attempt: trace.attempt }} />}
      time={took}
      bars={[
        { fromMs: span.startMs, toMs: endMs, colour, isFaint: true },
        ...own.map(([fromMs, toMs]) => ({ fromMs, toMs, colour })),
      ]}
      marksMs={lines.map(({ atMs }) => atMs)}
      flag={call === culprit ? { tone: severity, text: "cause" } : (fallback ?? delay)}
    >
      <Facts
        of={{
          Call: `${span.name} ${span.detail ?? ""}`,
          Status: fallback && span.status,
          Error: span.code,
          Started: `after ${duration(span.startMs)}`,
          Took: took,
          "Outside its calls":
            call.children.length > 0 && duration(own.reduce((sum, [from, to]) => sum + to - from, 0)),
          CPU: span.cpuMs !== undefined && duration(span.cpuMs),
        }}
      />
      {lines.length > 0 && <TraceLog spans={trace.spans} lines={lines} />}
    </TimelineRow>
  );
}

export function Waterfall(props: WaterfallProps): VNode {
  return (
    <Timeline title="Call" totalMs={Math.max(...props.calls.map(({ endMs }) => endMs))}>
      {props.calls.map((call) => (
        <Row key={call.index} call={call} {...props} />
      ))}
    </Timeline>
  );
}
