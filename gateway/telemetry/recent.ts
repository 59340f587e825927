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

/** Whether any span failed, even if a script recovered. A run has no client to blame, so there a 4xx counts too. */
export function hasFailure(trace: Trace): boolean {
  const { status = 0, code } = rootOf(trace);
  const isFailedAttempt = trace.attemptId !== undefined && status >= 400 && code !== "CANCELLED";
  return isFailedAttempt || trace.spans.some((span) => span.failed);
}

/** The latest traces. Ordinary traffic cannot push out those that failed or were slow, nor the attempts at runs. */
export class RecentTraces {
  readonly #latest = new Ring();
  readonly #failedOrSlow = new Ring();
  readonly #attempts = new Ring();
  readonly #underWay = new Set<Trace>();

  /** Lists an attempt at a run before it has ended, which may be minutes away. */
  addUnderWay(trace: Trace): void {
    this.#underWay.add(trace);
  }

  add(trace: Trace): void {
    const { startedAt, endedAt = startedAt } = rootOf(trace);
    (this.#underWay.delete(trace) ? this.#attempts : this.#latest).add(trace);
    if (endedAt - startedAt >= SLOW_MS || hasFailure(trace)) this.#failedOrSlow.add(trace);
  }

  /** Newest first. */
  all(): Trace[] {
    // One that has ended without being added is a deleted tenant's.
    for (const trace of this.#underWay) if (rootOf(trace).endedAt !== undefined) this.#underWay.delete(trace);
    const traces = new Set([...this.#underWay, ...this.#rings.flatMap((ring) => ring.all())]);
    return [...traces].sort((a, b) => rootOf(b).startedAt - rootOf(a).startedAt);
  }

  forgetTenant(id: string): void {
    for (const ring of this.#rings) ring.remove((trace) => trace.tenant === id);
    for (const trace of this.#underWay) if (trace.tenant === id) this.#underWay.delete(trace);
  }

  get #rings(): Ring[] {
    return [this.#latest, this.#failedOrSlow, this.#attempts];
  }
}
