/**
 * Tells whether a script still wants a wait's value. One that has lost a `Promise.race` must not take a signal that nobody
 * would see, or keep a page open. So its promise is tracked, and so is each that `then` or a combinator makes of it.
 */

const COMBINATORS = ["race", "any", "all", "allSettled"] as const;

const interests = new WeakMap<object, Interest>();
let isTracking = false;
let isWatching = false;
/** Set while this file itself uses a tracked promise, which must not count as the script's interest. */
let isMuted = false;

function muted<Result>(work: () => Result): Result {
  const wasMuted = isMuted;
  isMuted = true;
  try {
    return work();
  } finally {
    isMuted = wasMuted;
  }
}

export class Interest {
  readonly #onUse: () => void;
  /** False for a promise that only passes a value on, as that of `catch` does. */
  readonly #hasEffect: boolean;
  #listeners: Interest[] = [];
  #wasUsed = false;
  #isAwaited = false;
  #isSettled = false;

  /** `onUse` hears of each use of its promise, and of those that are made of it. */
  constructor(onUse: () => void, hasEffect = true) {
    this.#onUse = onUse;
    this.#hasEffect = hasEffect;
  }

  /** One that nothing listens to yet may still be awaited later. */
  get isWanted(): boolean {
    if (this.#isSettled) return false;
    this.#listeners = this.#listeners.filter((each) => !each.#isSettled);
    return this.#isAwaited || (!this.#wasUsed && this.#hasEffect) || this.#listeners.some(({ isWanted }) => isWanted);
  }

  /** From now on, the uses of `promise` count as interest. */
  track<Value>(promise: Promise<Value>): Promise<Value> {
    const method = (name: "then" | "finally"): PropertyDescriptor => ({
      value: (...callbacks: unknown[]) => {
        const isOwnUse = isMuted;
        const next = muted((): Promise<unknown> => Reflect.apply(Promise.prototype[name], promise, callbacks));
        return isOwnUse ? next : Interest.derive([this], next, name === "then" && typeof callbacks[0] === "function");
      },
    });
    // All that `await` and `Promise.resolve` do to a promise is to read its constructor.
    const readConstructor = (): unknown => {
      if (!isMuted) {
        this.#isAwaited = true;
        this.#use();
      }
      return Promise;
    };
    isTracking = true;
    interests.set(promise, this);
    // biome-ignore lint/suspicious/noThenProperty: it is a promise
    const members = { constructor: { get: readConstructor }, then: method("then"), finally: method("finally") };
    return Object.defineProperties(promise, members);
  }

  #use(): void {
    this.#wasUsed = true;
    this.#onUse();
  }

  /** Tracks a promise that is made of those of `sources`. */
  static derive<Value>(sources: Interest[], promise: Promise<Value>, hasEffect: boolean): Promise<Value> {
    function onUse(): void {
      for (const source of sources) source.#use();
    }
    const derived = new Interest(onUse, hasEffect);
    for (const source of sources) source.#listeners.push(derived);
    if (hasEffect) onUse();
    return derived.track(promise);
  }

  /** A combinator that has settled listens to its other entrants no more. */
  static combine<Value>(entrants: Interest[], promise: Promise<Value>): Promise<Value> {
    const combined = interests.get(Interest.derive(entrants, promise, true)) as Interest;
    const settled = (): void => {
      combined.#isSettled = true;
    };
    muted(() => promise.then(settled, settled));
    return promise;
  }
}

/** Wraps `Promise.race` and its kin. It must come before the script looks them up, which is before it begins a wait. */
export function watchCombinators(): void {
  if (isWatching) return;
  isWatching = true;
  for (const name of COMBINATORS) {
    const combine = Promise[name] as (given: unknown) => Promise<unknown>;
    const wrapper = {
      [name](given: unknown): Promise<unknown> {
        const entrants = isTracking && Array.isArray(given) ? given.flatMap((each) => interests.get(each) ?? []) : [];
        if (entrants.length === 0) return combine.call(this, given);
        return Interest.combine(
          entrants,
          muted(() => combine.call(this, given)),
        );
      },
    };
    Object.assign(Promise, wrapper);
  }
}
