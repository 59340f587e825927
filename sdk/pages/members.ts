/** Reads the members of untrusted JSON. Null counts as absent, and each `TypeError` says where the fault is. */

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A value as a message names it, cut short. */
export function quote(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  if (Array.isArray(value)) return "a list";
  return isRecord(value) ? "an object" : String(value);
}

export class Members {
  readonly #place: string;
  readonly #given: Record<string, unknown>;

  constructor(place: string, given: unknown) {
    if (!isRecord(given)) throw new TypeError(`${place} must be an object, not ${quote(given)}`);
    this.#place = place;
    this.#given = given;
  }

  fail(cause: string): never {
    throw new TypeError(`${this.#place}: ${cause}`);
  }

  refuse(key: string, expected: string, value: unknown = this.get(key)): never {
    this.fail(`${key} must be ${expected}${value === undefined ? "" : `, not ${quote(value)}`}`);
  }

  /** The members of an object inside this one. */
  below(key: string, given: unknown): Members {
    return new Members(`${this.#place}, ${key}`, given);
  }

  get(key: string): unknown {
    return this.#given[key] ?? undefined;
  }

  /** Checks a value that was found at `key`. It may be empty. */
  asText(key: string, value: unknown, maxLength: number): string {
    if (typeof value !== "string") this.refuse(key, "text", value);
    if (value.length > maxLength) this.fail(`${key} may have at most ${maxLength} characters`);
    return value;
  }

  /** Blank text counts as absent. */
  optionalText(key: string, maxLength: number): string | undefined {
    const text = this.asText(key, this.get(key) ?? "", maxLength);
    return text.trim() === "" ? undefined : text;
  }

  text(key: string, maxLength: number): string {
    return this.optionalText(key, maxLength) ?? this.fail(`${key} is required`);
  }

  flag(key: string, fallback = false): boolean {
    const value = this.get(key) ?? fallback;
    return typeof value === "boolean" ? value : this.refuse(key, "true or false");
  }

  number(key: string): number | undefined {
    const value = this.get(key);
    if (value === undefined) return undefined;
    return typeof value === "number" && Number.isFinite(value) ? value : this.refuse(key, "a number");
  }

  count(key: string, max: number): number | undefined {
    const value = this.number(key);
    if (value === undefined || (Number.isInteger(value) && value >= 0 && value <= max)) return value;
    this.refuse(key, `a whole number from 0 to ${max}`);
  }

  /** The first of `words` is the default. */
  oneOf<Word extends string>(key: string, words: readonly Word[]): Word {
    const value = this.get(key) ?? words[0];
    return words.find((word) => word === value) ?? this.refuse(key, `one of ${words.join(", ")}`);
  }

  list(key: string, maxLength: number, fallback?: unknown[]): unknown[] {
    const value = this.get(key) ?? fallback;
    if (!Array.isArray(value)) this.refuse(key, "a list");
    if (value.length > maxLength) this.fail(`${key} may have at most ${maxLength} entries, not ${value.length}`);
    return value;
  }

  /** `1` and `"1"` count as the same, since they look it. */
  checkUnique(what: string, values: (string | number | boolean)[]): void {
    const seen = new Set<string>();
    for (const value of values) {
      if (seen.has(String(value))) this.fail(`two ${what} ${quote(value)}`);
      seen.add(String(value));
    }
  }
}
