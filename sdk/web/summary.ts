import { setOwn } from "../http/headers.ts";
import { bytesOf, tagOf } from "./webidl.ts";

const MAX_DEPTH = 8;
const MAX_MEMBERS = 100;
const MAX_STRING_CHARS = 4096;
/** Below what the host accepts in one record, so that large fields are shortened here and not dropped there. */
const MAX_RECORD_CHARS = 6144;
/** What each value counts for besides its text, which bounds how many are visited. */
const CHARS_PER_VALUE = 8;

/** Turns the values of one log record into JSON data of a bounded size. It never throws. */
export class Summary {
  /** The stack of the first error met, kept apart so that the host can apply source maps to it. */
  stack: string | undefined;
  #charsLeft = MAX_RECORD_CHARS;
  readonly #ancestors: object[] = [];

  /** A string as it is, an error as its name and message, and anything else as JSON. */
  text(value: unknown): string {
    const data = this.data(value);
    if (typeof data !== "object" || data === null) return String(data);
    if (!isError(value)) return JSON.stringify(data);
    const { name, message, ...rest } = data as Record<string, unknown>;
    const headline = message ? `${name}: ${message}` : `${name}`;
    return Object.keys(rest).length > 0 ? `${headline} ${JSON.stringify(rest)}` : headline;
  }

  data(value: unknown): unknown {
    return this.#guarded(() => value);
  }

  /** Reading a value can run its getters, proxy traps and `toJSON`. */
  #guarded(read: () => unknown): unknown {
    this.#charsLeft -= CHARS_PER_VALUE;
    try {
      return this.#convert(read());
    } catch {
      return "[Unreadable]";
    }
  }

  #convert(value: unknown): unknown {
    if (value === null || value === undefined || typeof value === "boolean" || Number.isFinite(value)) return value;
    if (typeof value === "function") return this.#clip(`[Function ${value.name || "anonymous"}]`);
    if (typeof value !== "object" || value instanceof RegExp) return this.#clip(String(value));
    if (this.#ancestors.includes(value)) return "[Circular]";
    if (this.#ancestors.length >= MAX_DEPTH) return this.#clip(`[${tagOf(value)}]`);
    this.#ancestors.push(value);
    try {
      return this.#object(value);
    } finally {
      this.#ancestors.pop();
    }
  }

  #object(value: object): unknown {
    if (value instanceof Error) {
      if (typeof value.stack === "string") this.stack ??= value.stack.slice(0, MAX_STRING_CHARS);
      const hidden = ["cause", "errors"].filter((key) => key in value);
      const keys = new Set(["name", "message", ...Object.keys(value), ...hidden]);
      keys.delete("stack");
      return this.#members(value, [...keys]);
    }
    if ("toJSON" in value && typeof value.toJSON === "function") return this.#convert(value.toJSON());
    if (value instanceof ArrayBuffer || value instanceof DataView) return this.#items(bytesOf(value));
    if (Symbol.iterator in value && ("length" in value || "size" in value)) return this.#items(value as Collection);
    return this.#members(value, Object.keys(value));
  }

  #items(collection: Collection): unknown[] {
    const items: unknown[] = [];
    for (const item of collection) {
      if (this.#isFull(items.length))
        return [...items, `… ${(collection.length ?? collection.size ?? 0) - items.length} more`];
      items.push(this.data(item));
    }
    return items;
  }

  #members(value: object, keys: string[]): Record<string, unknown> {
    const members: Record<string, unknown> = {};
    for (const [index, key] of keys.entries()) {
      if (this.#isFull(index)) return { ...members, "…": `${keys.length - index} more` };
      setOwn(
        members,
        this.#clip(key),
        this.#guarded(() => Reflect.get(value, key)),
      );
    }
    return members;
  }

  #isFull(memberCount: number): boolean {
    return memberCount >= MAX_MEMBERS || this.#charsLeft <= 0;
  }

  #clip(text: string): string {
    // Names and other short texts stay whole, even in a record that is full.
    const kept = text.slice(0, Math.max(Math.min(this.#charsLeft, MAX_STRING_CHARS), 64));
    this.#charsLeft -= kept.length;
    return kept.length === text.length ? text : `${kept}… ${text.length - kept.length} more characters`;
  }
}

type Collection = Iterable<unknown> & { length?: number; size?: number };

export function isError(value: unknown): boolean {
  try {
    return value instanceof Error;
  } catch {
    // A revoked proxy has no prototype to ask for.
    return false;
  }
}
