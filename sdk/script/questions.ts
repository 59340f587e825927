import type { Payload } from "../http/body.ts";
import { CallError, type CallErrorCode } from "./call-error.ts";

interface Waiter {
  answer(value: never, payload: Payload): void;
  refuse(error: CallError): void;
}

/** What the script has asked of the host and still waits for. */
export class Questions {
  readonly #waiters = new Map<number, Waiter>();
  readonly #refusals = new WeakMap<object, number>();

  /** `ask` gives the question's id, and `read` makes the result from its answer. If `ask` throws, the promise rejects. */
  wait<Value, Result>(ask: () => number, read: (value: Value, payload: Payload) => Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      const answer = (value: Value, payload: Payload): void => resolve(read(value, payload));
      this.#waiters.set(ask(), { answer, refuse: reject });
    });
  }

  answer(question: number, value: unknown, payload: Payload): void {
    this.#take(question)?.answer(value as never, payload);
  }

  refuse(question: number, code: CallErrorCode, detail: string): void {
    const error = new CallError(code, detail);
    this.#refusals.set(error, question);
    this.#take(question)?.refuse(error);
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
