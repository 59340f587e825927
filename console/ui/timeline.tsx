import { type ComponentChildren, createContext, type VNode } from "preact";
import { useContext } from "preact/hooks";
import { Badge, type Tone } from "./badges.tsx";
import { duration } from "./format.ts";

const MAX_TICKS = 6;
/** How far along the axis a tick may be, so that its label still fits on a phone. */
const LAST_TICK = 0.85;
const MAX_INDENTS = 8;

const TotalMs = createContext(1);

/** Ticks for the time axis, from zero, spaced by 1, 2 or 5 times a power of ten. */
function ticksMs(totalMs: number): number[] {
  const power = 10 ** Math.floor(Math.log10(totalMs / MAX_TICKS));
  const stepMs = power * ([1, 2, 5].find((factor) => factor * power * MAX_TICKS >= totalMs) ?? 10);
  return Array.from({ length: Math.ceil((LAST_TICK * totalMs) / stepMs) }, (_, at) => at * stepMs);
}

function share(ms: number, totalMs: number): string {
  return `${(100 * ms) / totalMs}%`;
}

/** Rows of bars on one time axis. */
export function Timeline(props: { title: string; totalMs: number; children: ComponentChildren }): VNode {
  const totalMs = Math.max(props.totalMs, 0.1);
  const ticks = ticksMs(totalMs);
  return (
    <div class="timeline" style={{ "--tick": share(ticks[1] ?? totalMs, totalMs) }}>
      <div class="timeline-row timeline-axis" aria-hidden="true">
        <span class="label">{props.title}</span>
        <span class="time">Took</span>
        <span class="track">
          {ticks.map((ms) => (
            <span key={ms} style={{ left: share(ms, totalMs) }}>
              {ms === 0 ? "0" : duration(ms)}
            </span>
          ))}
        </span>
      </div>
      <TotalMs.Provider value={totalMs}>{props.children}</TotalMs.Provider>
    </div>
  );
}

export interface Bar {
  fromMs: number;
  toMs: number;
  /** The name of a colour in the style sheet. */
  colour: string;
  isFaint?: boolean;
}

interface RowProps {
  label: ComponentChildren;
  badge: ComponentChildren;
  time: string;
  bars: Bar[];
  depth?: number;
  marksMs?: number[];
  /** Makes the row stand out. */
  flag?: { tone: Tone; text: string };
  /** Shown when the row is opened. */
  children: ComponentChildren;
}

export function TimelineRow({ label, badge, time, bars, depth = 0, marksMs = [], flag, children }: RowProps): VNode {
  const totalMs = useContext(TotalMs);
  return (
    <details class={flag && `flagged ${flag.tone}`}>
      <summary class="timeline-row">
        <span class="label" style={{ "--depth": Math.min(depth, MAX_INDENTS) }}>
          <span class="name">{label}</span> {flag && <Badge tone={flag.tone}>{flag.text}</Badge>}
        </span>
        <span class="status">{badge}</span>
        <span class="time">{time}</span>
        <span class="track">
          {bars.map(({ fromMs, toMs, colour, isFaint }) => (
            <i
              class={isFaint ? "bar faint" : "bar"}
              style={{
                left: share(fromMs, totalMs),
                width: share(toMs - fromMs, totalMs),
                "--bar": `var(--${colour})`,
              }}
            />
          ))}
          {marksMs.map((ms) => (
            <i class="mark" style={{ left: share(Math.min(ms, totalMs), totalMs) }} />
          ))}
        </span>
      </summary>
      <div class="timeline-more stack">{children}</div>
    </details>
  );
}
