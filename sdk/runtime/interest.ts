/**
 * Tells whether a script still wants a promise's value. A wait that has lost a `Promise.race` must not take a signal
 * that nobody would see, or keep a page open.
 *
 * `await`, `Promise.resolve` and the combinators all read a promise's `constructor`. A combinator then calls its `then`,
 * and only a race gives every entrant the same callback.
 */

type Callback = (value: never) => unknown;

interface Race {
  isDecided: boolean;
}

/** By their callbacks. */
const undecided = new WeakMap<Callback, Race>();

export class Interest {
  /** An `await` is a race that is never decided by another entrant. */
  readonly #races: Race[] = [];
  /** The promises that its `then` has made. */
  readonly #derived: Interest[] = [];

  /** True until something listens, and then for as long as anything does. */
  get isWanted(): boolean {
    if (this.#races.length + this.#derived.length === 0) return true;
    return this.#races.some(({ isDecided }) => !isDecided) || this.#derived.some(({ isWanted }) => isWanted);
  }

  /** From now on, the uses of `promise` count as interest. */
  track<Value>(promise: Promise<Value>): Promise<Value> {
    let isBeingResolved = false;
    const readConstructor = (): unknown => {
      isBeingResolved = true;
      this.#races.push({ isDecided: false });
      return Promise;
    };
    const then = (onValue?: Callback, onError?: Callback): Promise<unknown> => {
      const isEntrant = isBeingResolved && typeof onValue === "function";
      const count = this.#races.length - Number(isEntrant);
      const entry = isEntrant ? enter(onValue) : undefined;
      // This reads the constructor too.
      const next = Promise.prototype.then.call(promise, (entry?.onValue ?? onValue) as never, onError as never);
      this.#races.length = count;
      isBeingResolved = false;
      if (entry) {
        this.#races.push(entry.race);
        return next;
      }
      const derived = new Interest();
      this.#derived.push(derived);
      return derived.track(next);
    };
    // biome-ignore lint/suspicious/noThenProperty: it is a promise
    return Object.defineProperties(promise, { constructor: { get: readConstructor }, then: { value: then } });
  }
}

function enter(callback: Callback): { race: Race; onValue: Callback } {
  const race = undecided.get(callback) ?? { isDecided: false };
  undecided.set(callback, race);
  return {
    race,
    onValue(value) {
      race.isDecided = true;
      undecided.delete(callback);
      return callback(value);
    },
  };
}
