import { type StepContext, type StepOptions, UNDO_PREFIX } from "./step-protocol.ts";
import { decodeResult } from "./step-values.ts";

/** An undo, as the step that it is. */
interface UndoStep {
  name: string;
  fn(step: StepContext): Promise<void>;
  options: StepOptions;
}

function notReached(): never {
  throw new Error(
    "A replay of the script did not come to the step, as when that is inside another. So its undo is not known",
  );
}

/** The `undo` functions that a script has given so far. */
export class Undos {
  /** The steps among them that have finished in this call, last first. */
  readonly finished: string[] = [];
  readonly #byStep = new Map<string, StepOptions>();

  get isEmpty(): boolean {
    return this.#byStep.size === 0;
  }

  add(step: string, options: StepOptions): void {
    this.#byStep.set(step, options);
  }

  /** Whether each of `steps` has given its function, or has been undone. `results` are those of all that have ended. */
  covers(steps: string[], results: Map<string, string>): boolean {
    return steps.every((step) => this.#byStep.has(step) || results.has(UNDO_PREFIX + step));
  }

  /** What is left to do for `steps`, in their order. */
  stepsFor(steps: string[], results: Map<string, string>): UndoStep[] {
    return steps.flatMap((step) => {
      const name = UNDO_PREFIX + step;
      const { undo = notReached, retries, backoffMs } = this.#byStep.get(step) ?? {};
      const fn: UndoStep["fn"] = async (context) => void (await undo(decodeResult(results.get(step) ?? ""), context));
      return results.has(name) ? [] : { name, fn, options: { retries, backoffMs } };
    });
  }

  clear(): void {
    this.finished.length = 0;
    this.#byStep.clear();
  }
}
