/** Steps and waits in a test: the real runner, with a host that records them and never makes it wait. */
import type { AsyncLocalStorage } from "node:async_hooks";
import type { AnyBody } from "../http/body.ts";
import { watchCombinators } from "../runtime/interest.ts";
import {
  type AskAboutStep,
  MIN_UNDO_RETRIES,
  NOT_A_RUN,
  type StepAnswer,
  type StepContext,
  type StepFailure,
  type StepQuestion,
  UNDO_PREFIX,
} from "../runtime/step-protocol.ts";
import { decodeResult, stringifyResult } from "../runtime/step-values.ts";
import { Steps } from "../runtime/steps.ts";
import { WAIT_IN_STEP } from "../runtime/waits.ts";
import type { TestCallees } from "./host.ts";
import { type RecordedWait, type TestWaitOptions, TestWaits } from "./waits.ts";

/** A wait has its `kind`, and what it was asked for. */
export interface RecordedStep extends Partial<RecordedWait> {
  name: string;
  /** A wait that has lost a race stays `waiting`. */
  status: "running" | "waiting" | "completed" | "failed";
  /** How often it was tried. 0 for a step that was replayed. */
  attempts: number;
  result?: AnyBody;
  /** Of the last attempt that failed. */
  error?: Omit<StepFailure, "stack" | "members">;
}

export interface TestStepOptions extends TestWaitOptions {
  /** For each step's name, how many of its attempts fail without running its function. `Infinity` for all. */
  failSteps?: Record<string, number>;
  /** The `steps` of an earlier host. Those that completed give their results, and do not run. */
  replay?: readonly RecordedStep[];
}

/** Numbers the steps and waits of all hosts as they end, for a replay. */
const turns = new WeakMap<RecordedStep, number>();
let lastTurn = 0;

export class TestSteps implements Pick<Steps, "run" | "wait"> {
  /** In the order in which they were asked for. */
  readonly records: RecordedStep[] = [];
  readonly #byName = new Map<string, RecordedStep>();
  readonly #completed: Map<string, RecordedStep>;
  readonly #failSteps: Record<string, number>;
  readonly #callee: TestCallees;
  readonly #waits: TestWaits;
  readonly #runner = new Steps((async (question: StepQuestion) => this.#answer(question)) as AskAboutStep);
  /** A test may put a clock of its own in the place of the global timers. */
  readonly #timers = process.getBuiltinModule("node:timers/promises");
  /** The steps whose functions are running. */
  #running = 0;
  #isChoosing = false;
  /** Counts what may have given the runner something to do. */
  #changes = 0;
  #isDriving = false;
  /** The handler has ended, so its waits never do. */
  #isOver = false;

  constructor(options: TestStepOptions, callee: TestCallees) {
    const { failSteps = {}, replay = [] } = options;
    this.#completed = new Map(replay.filter(({ status }) => status === "completed").map((step) => [step.name, step]));
    this.#failSteps = failSteps;
    this.#callee = callee;
    this.#waits = new TestWaits(options);
    watchCombinators();
  }

  run(...[name, fn, options]: Parameters<Steps["run"]>): Promise<unknown> {
    this.#recordOf(name);
    this.#isOver = false;
    void this.#drive();
    const { undo } = options ?? {};
    const work: typeof fn = (step) => this.#call(name, step, () => fn(step));
    const reverse: typeof undo = (result, step) => this.#call(UNDO_PREFIX + name, step, () => undo?.(result, step));
    // What is no function is left for the runner to refuse.
    const given = typeof undo === "function" ? { ...options, undo: reverse } : options;
    return this.#runner.run(name, typeof fn === "function" ? work : fn, given);
  }

  wait<Result>(...[name, describe, validate]: Parameters<Steps["wait"]>): Promise<Result> {
    if (this.#callee.depth > 1) return Promise.reject(new Error(NOT_A_RUN.detail));
    if (stepScope().getStore() === this) return Promise.reject(new TypeError(WAIT_IN_STEP));
    if (this.#completed.has(name)) this.#recordOf(name);
    this.#waits.validators.set(name, validate);
    this.#isOver = false;
    void this.#drive();
    return this.#runner.wait(name, describe);
  }

  /** Undoes the steps of a handler that has failed. */
  async ended(hasFailed: boolean): Promise<void> {
    this.#isOver = true;
    while (this.#runner.holdsOutcome(hasFailed)) {
      await this.#quiet();
      this.#runner.idle(undefined);
    }
  }

  #call(name: string, { attempt }: StepContext, work: () => unknown): unknown {
    const failures = Object.hasOwn(this.#failSteps, name) ? (this.#failSteps[name] as number) : 0;
    if (attempt <= failures) throw new Error(`The test failed the step "${name}".`);
    return stepScope().run(this, work);
  }

  /** Resolves when the script has done all that it can without a wait ending. */
  async #quiet(): Promise<void> {
    await this.#timers.setImmediate();
    while (this.#running > 0 || this.#isChoosing || !this.#callee.isIdle()) await this.#timers.setTimeout(1);
  }

  /** Stands in for the prelude, which tells the runner whenever the script is idle. */
  async #drive(): Promise<void> {
    this.#changes++;
    // Without a wait or a replay, nothing depends on the script being idle.
    if (this.#isDriving || this.#waits.validators.size + this.#completed.size === 0) return;
    this.#isDriving = true;
    for (let seen = 0; seen !== this.#changes; ) {
      await this.#quiet();
      seen = this.#changes;
      if (!this.#isOver && this.#runner.idle(undefined)) this.#changes++;
    }
    this.#isDriving = false;
  }

  #recordOf(name: string): RecordedStep {
    const known = this.#byName.get(name);
    if (known) return known;
    const record: RecordedStep = { name, status: "running", ...this.#completed.get(name), attempts: 0 };
    const turn = turns.get(this.#completed.get(name) ?? record);
    if (turn !== undefined) turns.set(record, turn);
    this.#byName.set(name, record);
    this.records.push(record);
    return record;
  }

  #answer(question: StepQuestion): StepAnswer | Promise<StepAnswer> {
    void this.#drive();
    if (question.verb === "next") return this.#endOneOf(question);
    if (!("name" in question)) return this.#history();
    if (question.verb === "wait") {
      const wait = this.#waits.begin(question.name, question.request);
      Object.assign(this.#recordOf(question.name), { status: "waiting", attempts: 1 }, wait);
      return {};
    }
    const record = this.#recordOf(question.name);
    if (question.verb === "begin") {
      if (record.status === "failed") return { spent: record.error };
      if (question.onlyIfSpent) return { parked: true };
      this.#running++;
      return { go: { idempotencyKey: `test-run:${record.name}`, attempt: ++record.attempts } };
    }
    this.#running--;
    if (question.verb === "finish") {
      record.status = "completed";
      turns.set(record, ++lastTurn);
      if (question.result !== "") record.result = decodeResult(question.result);
    } else if (question.verb === "fail") {
      const { name, message, code } = question.failure;
      record.error = code === undefined ? { name, message } : { name, message, code };
      const retries = Math.max(question.retries ?? 0, question.isUndo ? MIN_UNDO_RETRIES : 0);
      if (record.attempts > retries) record.status = "failed";
    }
    return {};
  }

  #history(): StepAnswer<"history"> {
    const completed = [...this.#completed.values()];
    const turnOf = (step: RecordedStep): number => turns.get(step) ?? 0;
    const order = completed
      .toSorted((a, b) => turnOf(a) - turnOf(b))
      .map(({ name, kind }): [string, boolean] => [name, !!kind]);
    return {
      durable: false,
      finished: completed.map(({ name, kind, result }) => [
        name,
        kind ? (JSON.stringify(result) ?? "") : stringifyResult(result),
      ]),
      waits: order.some(([, isWait]) => isWait) ? { begun: [], order } : undefined,
    };
  }

  async #endOneOf({ names, hasWork }: StepQuestion<"next">): Promise<StepAnswer<"next">> {
    this.#isChoosing = true;
    const ended = await this.#waits.endOneOf(names, hasWork).finally(() => {
      this.#isChoosing = false;
    });
    if (!ended) return {};
    const { name, result } = ended;
    const record = Object.assign(this.#recordOf(name), { status: "completed" }, result !== undefined && { result });
    turns.set(record, ++lastTurn);
    return { ended: { name, result: JSON.stringify(result) ?? "" } };
  }
}

let scope: AsyncLocalStorage<TestSteps> | undefined;

/** Has the steps whose function is running. It is made on first use, so that a guest's bundle can drop it. */
function stepScope(): AsyncLocalStorage<TestSteps> {
  scope ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
  return scope;
}
