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

/** The upper bounds of every histogram's buckets. */
export const BUCKETS_SECS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];

type Labels = Record<string, string>;

interface Branch<Series> {
  branches: Map<string, Branch<Series>>;
  series?: Series;
}

class SeriesTree<Series> {
  readonly all: { labels: Labels; series: Series }[] = [];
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

/** A histogram over `BUCKETS_SECS`. */
export class Durations {
  readonly name: string;
  readonly #help: string;
  /** The last count is of what lies beyond every bound. */
  readonly #tree: SeriesTree<{ counts: number[]; sumSecs: number }>;

  constructor(registry: Registry, name: string, labelNames: string[], help: string) {
    this.name = name;
    this.#help = help;
    this.#tree = new SeriesTree(labelNames, () => ({ counts: [...BUCKETS_SECS.map(() => 0), 0], sumSecs: 0 }));
    // A registry asks a metric only for its name and for `get`.
    registry.registerMetric(this as unknown as Histogram);
  }

  observe(labelValues: string[], seconds: number): void {
    const series = this.#tree.at(labelValues);
    let bucket = 0;
    while (bucket < BUCKETS_SECS.length && seconds > (BUCKETS_SECS[bucket] as number)) bucket++;
    (series.counts[bucket] as number)++;
    series.sumSecs += seconds;
  }

  async get(): Promise<
    Pick<MetricObjectWithValues<MetricValueWithName<string>>, "name" | "help" | "values"> & { type: string }
  > {
    const { name } = this;
    const values = this.#tree.all.flatMap(({ labels, series }) => {
      let total = 0;
      const buckets = series.counts.map((count, bucket) => {
        total += count;
        const le = BUCKETS_SECS[bucket] ?? "+Inf";
        return { metricName: `${name}_bucket`, labels: { le, ...labels }, value: total };
      });
      const sum = { metricName: `${name}_sum`, labels, value: series.sumSecs };
      return [...buckets, sum, { metricName: `${name}_count`, labels, value: total }];
    });
    return { name, help: this.#help, type: "histogram", values };
  }
}
