import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import type { Tally } from "../api/types.ts";
import { clock, count, duration, NONE, rate } from "../ui/format.ts";
import { type Interval, KEPT_SECS, lastMinute, messageRate, TOTAL } from "./history.ts";
import { calls, failures, NOTHING, quantileMs, refusals } from "./tally.ts";

const HEIGHT_PX = 150;
const MIN_SPAN_SECS = 60;
const WHOLE_STEPS = [1, 10, 100, 1000, 10_000, 100_000].flatMap((step) => [step, 2 * step, 5 * step]);

interface Series {
  label: string;
  /** The name of a colour in the style sheet. */
  colour: string;
  values: (number | null)[];
  /** Over the last minute. */
  lately: number | null;
}

interface ChartProps {
  title: string;
  /** What the figures are of, while the pointer is elsewhere. */
  period: string;
  timesSecs: number[];
  series: Series[];
  format(value: number | null): string;
  /** Its values are whole numbers, and `lately` is the present one. */
  isLevel?: boolean;
}

function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** A value between two gaps has no line, so it needs a mark of its own. */
function lonePoints(plot: uPlot, series: number): number[] {
  const values = [...(plot.data[series] ?? [])];
  return values.flatMap((value, at) =>
    value !== null && (values[at - 1] ?? values[at + 1] ?? null) === null ? at : [],
  );
}

/** The time axis spans from one minute up to the whole history. With no data yet, it is the last minute. */
function timeRange({ data: [times] }: uPlot): uPlot.Range.MinMax {
  const to = times[times.length - 1] ?? Date.now() / 1000;
  return [Math.max(to - KEPT_SECS, Math.min(times[0] ?? to, to - MIN_SPAN_SECS)), to];
}

function options({ series, format, isLevel }: ChartProps, onPoint: (at: number | undefined) => void): uPlot.Options {
  const axis = { stroke: () => colour("muted"), font: `11px ${colour("sans")}`, ticks: { show: false } };
  const lines = series.map((each): uPlot.Series => {
    const stroke = (): string => colour(each.colour);
    const points = { show: true, size: 4, fill: stroke, filter: lonePoints };
    return { stroke, fill: () => `${stroke()}18`, width: 1.75, points };
  });
  return {
    width: 0,
    height: HEIGHT_PX,
    padding: [10, 28, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false }, sync: { key: "overview" } },
    scales: {
      x: { range: timeRange },
      y: { range: (_, _least, most) => [0, most * 1.15 || 1] },
    },
    axes: [
      { ...axis, size: 26, space: 80, grid: { show: false }, values: (_, all) => all.map((at) => clock(at * 1000)) },
      {
        ...axis,
        ...(isLevel && { incrs: WHOLE_STEPS }),
        size: 58,
        grid: { stroke: () => colour("line"), width: 1 },
        values: (_, all) => all.map(format),
      },
    ],
    series: [{}, ...lines],
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
  };
}

/** A tap would count as a mouse that comes and never leaves, and so hold the figures at one moment. */
function ignoreTap(event: TouchEvent): void {
  if (event.cancelable) event.preventDefault();
}

/** A line chart. Its figures are also shown as text, for the last minute or for the moment under the pointer. */
function Chart(props: ChartProps): VNode {
  const { title, period, timesSecs, series, format } = props;
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | null>(null);
  const [pointed, setPointed] = useState<number>();

  useEffect(() => {
    const element = holder.current as HTMLDivElement;
    const made = new uPlot(options(props, setPointed), [[], ...series.map(() => [])], element);
    plot.current = made;
    const sizes = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT_PX }));
    sizes.observe(element);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    scheme.onchange = () => made.redraw();
    return () => {
      scheme.onchange = null;
      sizes.disconnect();
      made.destroy();
    };
  }, []);
  useEffect(() => plot.current?.setData([timesSecs, ...series.map(({ values }) => values)]), [timesSecs, series]);

  const pointedSecs = pointed === undefined ? undefined : timesSecs[pointed];
  return (
    <section class="card chart" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span class="muted">{pointedSecs ? clock(pointedSecs * 1000) : period}</span>
      </header>
      <dl>
        {series.map(({ label, colour, values, lately }) => (
          <div key={label} style={{ "--tone": `var(--${colour})` }}>
            <dt>{label}</dt>
            <dd>{format(pointed === undefined ? lately : (values[pointed] ?? null))}</dd>
          </div>
        ))}
      </dl>
      <div class="plot" ref={holder} aria-hidden="true" onTouchEnd={ignoreTap} />
    </section>
  );
}

/** Soon after signing in, less than a minute has been watched. */
function periodOf(history: Interval[]): string {
  const { seconds } = lastMinute(history, TOTAL);
  return seconds === 0 ? "Measuring…" : seconds < 55 ? `Last ${Math.round(seconds)} s` : "Last minute";
}

/** The charts of rate, errors and latency. `subject` is `TOTAL`, or a guest's `keyOf`. */
export function Charts(props: {
  history: Interval[];
  subject: string;
  bucketsMs: number[];
  countsEvents: boolean;
}): VNode {
  const { history, subject, bucketsMs, countsEvents } = props;
  const timesSecs = history.map(({ endSecs }) => endSecs);
  const minute = lastMinute(history, subject);
  const period = periodOf(history);

  function series(label: string, colour: string, of: (tally: Tally, seconds: number) => number | null): Series {
    const values = history.map(({ tallies, seconds }) => tallies && of(tallies.get(subject) ?? NOTHING, seconds));
    return { label, colour, values, lately: minute.seconds > 0 ? of(minute.tally, minute.seconds) : null };
  }
  const perSecond = (label: string, colour: string, amount: (tally: Tally) => number): Series =>
    series(label, colour, (tally, seconds) => amount(tally) / seconds);
  const quantile = (label: string, colour: string, share: number): Series =>
    series(label, colour, (tally) => quantileMs(tally, bucketsMs, share));

  return (
    <div class="charts">
      <Chart
        title="Rate"
        period={period}
        timesSecs={timesSecs}
        format={rate}
        series={[perSecond(countsEvents ? "Requests and socket events" : "Requests", "accent", calls)]}
      />
      <Chart
        title="Errors"
        period={period}
        timesSecs={timesSecs}
        format={rate}
        series={[perSecond("Failed (5xx)", "bad", failures), perSecond("Refused (4xx)", "warn", refusals)]}
      />
      <Chart
        title="Latency"
        period={period}
        timesSecs={timesSecs}
        format={duration}
        series={[quantile("Median", "module", 0.5), quantile("95th percentile", "script", 0.95)]}
      />
    </div>
  );
}

/** The charts of open connections and of messages, for all sockets together. */
export function SocketCharts({ history, connections }: { history: Interval[]; connections: number }): VNode {
  const timesSecs = history.map(({ endSecs }) => endSecs);
  const open = history.map(({ sockets }) => sockets?.connections ?? null);
  const messages = (label: string, colour: string, direction: "received" | "sent"): Series => ({
    label,
    colour,
    values: history.map(({ sockets, seconds }) => sockets && sockets[direction] / seconds),
    lately: messageRate(history, direction),
  });

  return (
    <div class="charts">
      <Chart
        title="Socket connections"
        period="Now"
        timesSecs={timesSecs}
        format={(value) => (value === null ? NONE : count(value))}
        isLevel
        series={[{ label: "Open", colour: "accent", values: open, lately: connections }]}
      />
      <Chart
        title="Socket messages"
        period={periodOf(history)}
        timesSecs={timesSecs}
        format={rate}
        series={[messages("From clients", "module", "received"), messages("To clients", "script", "sent")]}
      />
    </div>
  );
}
