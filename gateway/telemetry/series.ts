/**
 * Fast counters and histograms for the metrics that every request touches. prom-client sorts, checks and joins the
 * labels of each observation, which costs more than all other accounting. These look a series up in nested maps
 * instead, and use prom-client only to report.
 */
import {
  Counter,
  type Histogram,
  type MetricObjectWithValues,
  type MetricValueWithName,
  type Registry,
} from "prom-client";

/** The upper bounds of the buckets in `/metrics`. Each is one of `FINE_BUCKETS_MS` too. */
export const BUCKETS_SECS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];

const STEPS = [100, 120, 140, 160, 180, 200, 225, 250, 275, 300, 350, 400, 450, 500, 600, 700, 800, 900];

/** The upper bounds of the buckets that durations are counted in: from 0.1 ms to 15 minutes, at most a fifth apart. */
export const FINE_BUCKETS_MS = [0, 1, 2, 3, 4, 5, 6].flatMap((power) =>
  STEPS.map((step) => (step * 10 ** power) / 1000),
);

/** The place of the first of `FINE_BUCKETS_MS` that holds `ms`, or else the place after the last. */
function bucketOf(ms: number): number {
  let low = 0;
  let high = FINE_BUCKETS_MS.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ms > (FINE_BUCKETS_MS[middle] as number)) low = middle + 1;
    else high = middle;
  }
  return low;
}

type Labels = Record<string, string>;

interface Branch<Series> {
  branches: Map<string, Branch<Series>>;
  series?: Series;
}

class SeriesTree<Series> {
  all: { labels: Labels; series: Series }[] = [];
  readonly #labelNames: string[];
  readonly #create: () => Series;
  readonly #root: Branch<Series> = { branches: new Map() };

  constructor(labelNames: string[], create: () => Series) {
    this.#labelNames = labelNames;
    this.#create = create;
  }

  /** `values` are in the order of the label names. */
  at(values: string[]): Series {
    let branch = this.#root;
    for (const value of values) {
      let next = branch.branches.get(value);
      if (!next) {
        next = { branches: new Map() };
        branch.branches.set(value, next);
      }
      branch = next;
    }
    branch.series ??= this.#add(values);
    return branch.series;
  }

  /** Drops the series whose first label has this value. */
  forget(value: string): void {
    const [first = ""] = this.#labelNames;
    if (this.#root.branches.delete(value)) this.all = this.all.filter(({ labels }) => labels[first] !== value);
  }

  #add(values: string[]): Series {
    const labels = Object.fromEntries(this.#labelNames.map((name, index) => [name, values[index] as string]));
    const series = this.#create();
    this.all.push({ labels, series });
    return series;
  }
}

/** A counter that is brought up to date when it is read. */
export class Totals extends Counter {
  readonly #unreported: SeriesTree<{ amount: number }>;

  constructor(registry: Registry, name: string, labelNames: string[], help: string) {
    const unreported = new SeriesTree(labelNames, () => ({ amount: 0 }));
    function collect(this: Counter): void {
      for (const { labels, series } of unreported.all) {
        this.inc(labels, series.amount);
        series.amount = 0;
      }
    }
    super({ name, help, labelNames, collect, registers: [registry] });
    this.#unreported = unreported;
  }

  add(labelValues: string[], amount: number): void {
    this.#unreported.at(labelValues).amount += amount;
  }
}

export interface DurationSeries {
  labels: Labels;
  /** How many took at most each of `FINE_BUCKETS_MS`. */
  buckets: number[];
  count: number;
  sumSecs: number;
}

/** A histogram over `FINE_BUCKETS_MS`. Prometheus pays for each bucket, so it is given only `BUCKETS_SECS`. */
export class Durations {
  readonly name: string;
  readonly #help: string;
  /** The last count is of what lies beyond every bound. */
  readonly #tree: SeriesTree<{ counts: number[]; sumSecs: number }>;

  constructor(registry: Registry, name: string, labelNames: string[], help: string) {
    this.name = name;
    this.#help = help;
    this.#tree = new SeriesTree(labelNames, () => ({ counts: [...FINE_BUCKETS_MS.map(() => 0), 0], sumSecs: 0 }));
    // A registry asks a metric only for its name and for `get`.
    registry.registerMetric(this as unknown as Histogram);
  }

  observe(labelValues: string[], seconds: number): void {
    const series = this.#tree.at(labelValues);
    (series.counts[bucketOf(seconds * 1000)] as number)++;
    series.sumSecs += seconds;
  }

  /** Drops the series whose first label has this value. */
  forget(value: string): void {
    this.#tree.forget(value);
  }

  /** The series that have these `labels`, or all of them. */
  read(wanted: Labels = {}): DurationSeries[] {
    const isWanted = ({ labels }: { labels: Labels }): boolean =>
      Object.entries(wanted).every(([name, value]) => labels[name] === value);
    return this.#tree.all.filter(isWanted).map(({ labels, series: { counts, sumSecs } }) => {
      let count = 0;
      const totals = counts.map((each) => (count += each));
      return { labels, buckets: totals.slice(0, -1), count, sumSecs };
    });
  }

  async get(): Promise<
    Pick<MetricObjectWithValues<MetricValueWithName<string>>, "name" | "help" | "values"> & { type: string }
  > {
    const { name } = this;
    const values = this.read().flatMap(({ labels, buckets, count, sumSecs }) => [
      ...[...BUCKETS_SECS, "+Inf"].map((le) => {
        const value = typeof le === "number" ? (buckets[bucketOf(le * 1000)] as number) : count;
        return { metricName: `${name}_bucket`, labels: { le, ...labels }, value };
      }),
      { metricName: `${name}_sum`, labels, value: sumSecs },
      { metricName: `${name}_count`, labels, value: count },
    ]);
    return { name, help: this.#help, type: "histogram", values };
  }
}
