import { Interest } from "./interest.ts";

export const WAIT_IN_STEP = "A step cannot sleep or wait. Call host.sleep, host.waitFor and host.page between steps";

/** A sleep, a wait for a signal or a page, as its script has it. */
export class Wait {
  readonly name: string;
  readonly interest: Interest;
  /** How many steps and waits had ended when it was asked for. */
  readonly after: number;
  /** Whether a step was running then. */
  readonly mayBeInStep: boolean;
  /** Set while it is open. Its result is JSON. */
  settlers: { resolve(result: string): void; reject(error: unknown): void } | undefined;

  constructor(name: string, after: number, mayBeInStep: boolean, onUse: (wait: Wait) => void) {
    this.name = name;
    this.after = after;
    this.mayBeInStep = mayBeInStep;
    this.interest = new Interest(() => onUse(this));
  }
}

/** The waits of one call of a script. */
export class Waits {
  /** Whether the host may still have a wait open, and so must be told which ones are wanted. */
  mayBeOpen = false;
  /** The open ones, less those that were found unwanted and have not been used since. */
  readonly #candidates = new Map<string, Wait>();

  create(name: string, after: number, mayBeInStep: boolean): Wait {
    return new Wait(name, after, mayBeInStep, (wait) => wait.settlers && this.#consider(wait));
  }

  open(wait: Wait): Promise<string> {
    this.#consider(wait);
    return new Promise((resolve, reject) => {
      wait.settlers = { resolve, reject };
    });
  }

  /** Gives the way to settle it. */
  close(wait: Wait): Wait["settlers"] {
    const { settlers } = wait;
    wait.settlers = undefined;
    this.#candidates.delete(wait.name);
    return settlers;
  }

  /**
   * Those that the script still listens to, in the order in which they get a signal that several wait for. Later ones come
   * first, since an earlier one may have lost a race in a way that `Interest` cannot see.
   */
  wanted(): Wait[] {
    for (const [name, { interest }] of this.#candidates) if (!interest.isWanted) this.#candidates.delete(name);
    return [...this.#candidates.values()].sort((a, b) => b.after - a.after);
  }

  #consider(wait: Wait): void {
    this.mayBeOpen = true;
    this.#candidates.set(wait.name, wait);
  }
}
