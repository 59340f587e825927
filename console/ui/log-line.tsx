import type { ComponentChildren, VNode } from "preact";
import type { Line } from "../api/types.ts";

/** An item of an `ol.log`. */
export function LogLine({ line, when, source }: { line: Line; when: string; source: ComponentChildren }): VNode {
  return (
    <li class={`level-${line.level}`}>
      <span class="muted">{when}</span>
      <span class="level">{line.level}</span>
      <span class="source">{source}</span>
      <div class="message">
        <span>{line.message}</span>{" "}
        {line.fields !== undefined && <span class="muted">{JSON.stringify(line.fields)}</span>}
        {line.stack && <pre>{line.stack.trimEnd()}</pre>}
      </div>
    </li>
  );
}
