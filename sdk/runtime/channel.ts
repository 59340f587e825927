import type { Payload } from "../http/body.ts";

/** The class of error that a refusal becomes. */
type Refusal = new (code: never, message: string) => Error;

interface Waiter {
  answer(value: never, payload: Payload): void;
  refuse(error: Error): void;
  refusal: Refusal;
}

/** What the script has asked of the host and still waits for. */
export class Questions {
  readonly #waiters = new Map<number, Waiter>();
  readonly #refusals = new WeakMap<object, number>();

  get areAnswered(): boolean {
    return this.#waiters.size === 0;
  }

  /** `ask` gives the question's id, and `read` makes the result from its answer. If `ask` throws, this rejects. */
  wait<Value, Result>(
    ask: () => number,
    read: (value: Value, payload: Payload) => Result,
    refusal: Refusal,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const answer = (value: Value, payload: Payload): void => resolve(read(value, payload));
      this.#waiters.set(ask(), { answer, refuse: reject, refusal });
    });
  }

  answer(question: number, value: unknown, payload: Payload): void {
    this.#take(question)?.answer(value as never, payload);
  }

  refuse(question: number, code: string, detail: string): void {
    const waiter = this.#take(question);
    if (!waiter) return;
    const error = new waiter.refusal(code as never, detail);
    this.#refusals.set(error, question);
    waiter.refuse(error);
  }

  /** The question that was refused with `thrown`, if any was. */
  refusedWith(thrown: unknown): number | undefined {
    return this.#refusals.get(thrown as object);
  }

  #take(question: number): Waiter | undefined {
    const waiter = this.#waiters.get(question);
    this.#waiters.delete(question);
    return waiter;
  }
}
