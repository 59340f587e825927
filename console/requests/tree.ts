import type { Span } from "../api/types.ts";

export type Stretch = [fromMs: number, toMs: number];

/** A span in its place among the others. One that has not ended counts as lasting until the trace's end. */
export interface Call {
  span: Span;
  /** Its place in the trace's list, by which log lines name it. */
  index: number;
  depth: number;
  endMs: number;
  parent: Call | undefined;
  children: Call[];
}

/** Every call, each followed by those that it made, in order of their start. `soFarMs` is for a trace that is under way. */
export function arrange(spans: Span[], soFarMs = 0): Call[] {
  const lastMs = Math.max(soFarMs, ...spans.map(({ startMs, ms }) => startMs + (ms ?? 0)));
  const all: Call[] = [];
  for (const [index, span] of spans.entries()) {
    const parent = span.parent === null ? undefined : (all[span.parent] ?? all[0]);
    const endMs = span.ms === null ? lastMs : span.startMs + span.ms;
    const call = { span, index, depth: parent ? parent.depth + 1 : 0, endMs, parent, children: [] };
    parent?.children.push(call);
    all.push(call);
  }
  const flatten = (call: Call): Call[] => [call, ...call.children.flatMap(flatten)];
  return all.slice(0, 1).flatMap(flatten);
}

/** The periods in which a call was not waiting for any call that it made. */
export function ownStretches({ span, endMs, children }: Call): Stretch[] {
  const stretches: Stretch[] = [];
  let fromMs = span.startMs;
  for (const child of children) {
    stretches.push([fromMs, Math.min(child.span.startMs, endMs)]);
    fromMs = Math.max(fromMs, child.endMs);
  }
  return [...stretches, [fromMs, endMs] as Stretch].filter(([from, to]) => to > from);
}

/**
 * Shares the root's time out among the calls that held it up. Of calls that overlap, the time goes to the one that
 * ended last, since making another faster would have gained nothing.
 */
export function criticalMs(root: Call): Map<Call, number> {
  const shares = new Map<Call, number>();
  function walk(call: Call, untilMs: number): void {
    let cursorMs = untilMs;
    let ownMs = 0;
    for (const child of call.children.toSorted((a, b) => b.endMs - a.endMs)) {
      if (child.span.startMs >= cursorMs) continue;
      const endMs = Math.min(child.endMs, cursorMs);
      ownMs += cursorMs - endMs;
      walk(child, endMs);
      cursorMs = child.span.startMs;
    }
    shares.set(call, ownMs + Math.max(0, cursorMs - call.span.startMs));
  }
  walk(root, root.endMs);
  return shares;
}
