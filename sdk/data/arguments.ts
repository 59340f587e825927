/** A value of the wrong type would trap at the component boundary, so it is refused here, by name. */
import { andThen, type Eventually } from "../runtime/eventually.ts";

/** A lone surrogate has no UTF-8, and becomes U+FFFD. */
export function asText(value: unknown, what: string): string {
  if (typeof value !== "string") throw new TypeError(`${what} must be a string, not ${typeof value}`);
  return (value as string & { toWellFormed(): string }).toWellFormed();
}

export function asNumber(value: unknown, what: string): number {
  if (typeof value !== "number") throw new TypeError(`${what} must be a number, not ${typeof value}`);
  return value;
}

/** What `read` makes of the host's answer. Whatever either of them throws is a rejection. */
export function answered<Answer, Result>(
  ask: () => Eventually<Answer>,
  read: (answer: Answer) => Result,
): Promise<Result> {
  return new Promise((resolve) => resolve(andThen(ask(), read) as Result));
}

export function nothing(): void {}
