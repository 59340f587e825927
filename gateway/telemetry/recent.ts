import type { Span, Trace } from "./span.ts";

const KEPT = 200;

class Ring {
  #traces: Trace[] = [];
  #next = 0;

  add(trace: Trace): void {
    this.#traces[this.#next] = trace;
    this.#next = (this.#next + 1) % KEPT;
  }

  all(): Trace[] {
    return this.#traces;
  }

  remove(isGone: (trace: Trace) => boolean): void {
    const oldestFirst = [...this.#traces.slice(this.#next), ...this.#traces.slice(0, this.#next)];
    this.#traces = oldestFirst.filter((trace) => !isGone(trace));
    this.#next = this.#traces.length % KEPT;
  }
}

/** A trace that took this long is kept with the failed ones. */
const SLOW_MS = 1000;

export function rootOf(trace: Trace): Span {
  return trace.spans[0] as Span;
}

/** Whether any span failed, even if a script recovered. */
export function hasFailure(trace: Trace): boolean {
  return trace.spans.some((span) => span.failed);
}

/** The latest traces, and beside them the latest that failed or were slow, which ordinary traffic cannot push out. */
export class RecentTraces {
  readonly #latest = new Ring();
  readonly #failedOrSlow = new Ring();

  add(trace: Trace): void {
    const { startedAt, endedAt = startedAt } = rootOf(trace);
    this.#latest.add(trace);
    if (endedAt - startedAt >= SLOW_MS || hasFailure(trace)) this.#failedOrSlow.add(trace);
  }

  /** Newest first. */
  all(): Trace[] {
    const traces = new Set([...this.#latest.all(), ...this.#failedOrSlow.all()]);
    return [...traces].sort((a, b) => rootOf(b).startedAt - rootOf(a).startedAt);
  }

  forgetTenant(id: string): void {
    for (const ring of [this.#latest, this.#failedOrSlow]) ring.remove((trace) => trace.tenant === id);
  }
}
