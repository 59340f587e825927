import type { VNode } from "preact";
import type { Tally } from "../api/types.ts";
import { duration, rate } from "../ui/format.ts";
import { Chart, type Series } from "./chart.tsx";
import { type Interval, lastMinute } from "./history.ts";
import { calls, failures, NOTHING, quantileMs, refusals } from "./tally.ts";

/** Rate, errors and latency of what `subject` is the key of. */
export function Charts(props: { history: Interval[]; subject: string; bucketsMs: number[] }): VNode {
  const { history, subject, bucketsMs } = props;
  const timesSecs = history.map(({ endSecs }) => endSecs);
  const minute = lastMinute(history, subject);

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
      <Chart title="Rate" timesSecs={timesSecs} format={rate} series={[perSecond("Requests", "accent", calls)]} />
      <Chart
        title="Errors"
        timesSecs={timesSecs}
        format={rate}
        series={[perSecond("Failed (5xx)", "bad", failures), perSecond("Refused (4xx)", "warn", refusals)]}
      />
      <Chart
        title="Latency"
        timesSecs={timesSecs}
        format={duration}
        series={[quantile("Median", "module", 0.5), quantile("95th percentile", "script", 0.95)]}
      />
    </div>
  );
}
