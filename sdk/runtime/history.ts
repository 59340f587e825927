import type { StepAnswer } from "./step-protocol.ts";

/**
 * What earlier attempts have done, given back in the order in which it happened. Waits end one at a time, each when the
 * script has nothing else to do, and a step ends between two of them. A replay keeps to that, so a race keeps its winner.
 */
export class History {
  /** The results of the steps and waits that have ended. */
  readonly finished: Map<string, string>;
  readonly begunWaits: Set<string>;
  /** The turn of the last wait that the script has seen end. */
  turn = 0;
  readonly #turns: Map<string, number>;
  /** That of any step which is not listed: after every stored wait. */
  readonly #lastTurn: number;
  /** Latest first, once it is sorted. */
  readonly #held: { turn: number; release(): void }[] = [];
  #isSorted = true;

  constructor({ finished, waits }: StepAnswer<"history">) {
    this.finished = new Map(finished);
    this.begunWaits = new Set(waits?.begun);
    this.#turns = new Map(waits?.turns);
    this.#lastTurn = (waits?.ended ?? 0) + 0.5;
  }

  /** Gives a promise if the step or the wait must not go on yet. */
  turnOf(name: string): Promise<void> | undefined {
    const turn = this.#turns.get(name) ?? this.#lastTurn;
    if (turn < this.turn + 1) return undefined;
    this.#isSorted = false;
    return new Promise((release) => this.#held.push({ turn, release }));
  }

  /** Lets the earliest go on. A turn that nothing has asked for is passed over, unless a timer may still lead to it. */
  advance(hasTimers: boolean): "advanced" | "blocked" | "over" {
    const held = this.#held;
    if (!this.#isSorted) held.sort((a, b) => b.turn - a.turn);
    this.#isSorted = true;
    const turn = held.at(-1)?.turn;
    if (turn === undefined) return hasTimers && this.turn + 1 < this.#lastTurn ? "blocked" : "over";
    if (hasTimers && turn > this.turn + 1) return "blocked";
    this.turn = Math.max(this.turn, Math.floor(turn));
    for (const { release } of held.splice(held.findLastIndex((each) => each.turn !== turn) + 1)) release();
    return "advanced";
  }
}
