import type { VNode } from "preact";
import type { TraceView } from "../api/types.ts";
import { duration } from "../ui/format.ts";
import { LogLine } from "../ui/log-line.tsx";

export function TraceLog({ spans, lines }: Pick<TraceView, "spans" | "lines">): VNode {
  return (
    <ol class="log">
      {lines.map((line) => (
        <LogLine line={line} when={`+${duration(line.atMs)}`} source={spans[line.span]?.name} />
      ))}
    </ol>
  );
}
