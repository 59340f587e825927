import type { StepAnswer } from "./step-protocol.ts";

/**
 * What earlier attempts have done. In a run that has waited, it is given back in the order in which it ended, one at a
 * time, each when the script has nothing else to do. So a race keeps its winner.
 */
export class History {
  readonly isDurable: boolean;
  /** The results of the steps and waits that have ended. */
  readonly finished: Map<string, string>;
  readonly begunWaits: Set<string>;
  readonly #order: [name: string, isWait: boolean][];
  /** Each name's place in `#order`. A step that has not ended comes after them all. */
  readonly #turns: Map<string, number>;
  readonly #held = new Map<number, (() => void)[]>();
  /** The place in `#order` of the next step or wait to be released. */
  #turn = 0;

  constructor({ durable, finished, waits }: StepAnswer<"history">) {
    this.isDurable = durable;
    this.finished = new Map(finished);
    this.begunWaits = new Set(waits?.begun);
    this.#order = waits?.order ?? [];
    this.#turns = new Map(this.#order.map(([name], turn) => [name, turn]));
  }

  /** Gives a promise if the step or the wait must not go on yet. */
  turnOf(name: string): Promise<void> | undefined {
    const end = this.#order.length;
    const turn = this.#turns.get(name) ?? end;
    if (turn < this.#turn || (this.#turn >= end && !this.#held.has(end))) return undefined;
    const held = this.#held.get(turn) ?? [];
    this.#held.set(turn, held);
    return new Promise((release) => held.push(release));
  }

  /**
   * Lets the next go on. One that nothing has asked for is passed over, as a step inside another is. A wait is not, for as
   * long as a timer may still lead to it.
   */
  advance(hasTimers: boolean): "advanced" | "blocked" | "over" {
    while (this.#turn <= this.#order.length) {
      const held = this.#held.get(this.#turn);
      if (!held && hasTimers && this.#order[this.#turn]?.[1]) return "blocked";
      this.#held.delete(this.#turn++);
      for (const release of held ?? []) release();
      if (held) return "advanced";
    }
    return "over";
  }
}
