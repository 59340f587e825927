import { earlyResponse } from "../http/outcome.ts";
import { type JobHooks, parse } from "./channel.ts";
import { History } from "./history.ts";
import { Interest } from "./interest.ts";
import { checkOptions } from "./options.ts";
import {
  type AskAboutStep,
  findStepFault,
  type Pass,
  plainKey,
  type StepAnswer,
  type StepContext,
  type StepOptions,
  type StepQuestion,
  UNDO_PREFIX,
  type Validate,
  type WaitRequest,
} from "./step-protocol.ts";
import { decodeResult, encodeResult, encodeVerdict, toError, toFailure } from "./step-values.ts";
import { OpenWaits, WAIT_IN_STEP } from "./waits.ts";

/** After that, the call may be nearer its limits or the gateway may be stopping, so the host must decide again. */
const PASS_LASTS_MS = 2;
const OPTIONS = ["retries", "backoffMs", "undo"];

type StepFunction = (step: StepContext) => unknown;

/** What only the gateway's driver has. */
interface Driver {
  /** Lets a step begin without asking. */
  tell(notice: StepQuestion<"begun">): void;
  /** For a failure that is not stored: of an undo in a request, or of a page's `validate`. */
  report(message: string, thrown: unknown): void;
}

function never(): Promise<never> {
  return new Promise(() => undefined);
}

/** The steps and waits of one call of a script. */
export class Steps implements JobHooks {
  readonly #ask: AskAboutStep;
  readonly #driver: Driver | undefined;
  readonly #names = new Set<string>();
  /** The errors of steps that have no retries left, with those steps' names. */
  readonly #spent = new Map<unknown, string>();
  readonly #waits = new OpenWaits();
  /** The options of the steps that have an `undo`. */
  readonly #undoable = new Map<string, StepOptions>();
  #reading: Promise<History> | undefined;
  #history: History | undefined;
  #isDurable = false;
  #pass: { keyPrefix: string; givenAt: number } | undefined;
  /** Steps that were asked for, and have yet to look at the history. */
  #arriving = 0;
  #running = 0;
  #hasParked = false;
  /** Fails the job, once nothing is under way that would be wasted. */
  #fail: (() => void) | undefined;
  /** Set while the script only replays, for the sake of the functions that it has given as `undo` or `validate`. */
  #errand: StepAnswer<"history">["errand"];
  #validate: Validate | undefined;
  #isChecking = false;
  /** In a request, the finished steps that have an `undo`, last first. */
  readonly #toUndo: string[] = [];
  #isUndoing = false;

  constructor(ask: AskAboutStep, driver?: Driver) {
    this.#ask = ask;
    this.#driver = driver;
  }

  /** The result is always stored and read back, so that a first run and a replay see the same value. */
  async run(name: string, fn: StepFunction, options: StepOptions = {}): Promise<unknown> {
    checkOptions("step", options, OPTIONS);
    if (typeof fn !== "function") throw new TypeError("host.step takes a name and then a function");
    const { undo } = options;
    if (undo !== undefined && typeof undo !== "function") throw new TypeError("A step's undo must be a function");
    this.#reserve(name, options);
    if (undo) {
      this.#reserve(UNDO_PREFIX + name);
      this.#undoable.set(name, options);
    }
    this.#arriving++;
    const history = await this.#readHistory();
    // Steps that come together all ask, so that they begin in order and each is traced apart.
    if (this.#arriving-- > 1) this.#pass = undefined;
    const turn = !this.#isUndoing && history.turnOf(name);
    if (turn) await turn;
    const result = history.finished.get(name) ?? (await this.#perform(name, fn, options));
    if (undo) {
      history.finished.set(name, result);
      if (!this.#isDurable) this.#toUndo.unshift(name);
      if (this.#errand?.halts && this.#hasEveryUndo()) await never();
    }
    return decodeResult(result);
  }

  /** `describe` is called only when the wait first begins, so what it computes may differ on a replay. */
  wait<Result>(name: string, describe: () => WaitRequest, validate?: Validate): Promise<Result> {
    const interest = new Interest();
    return interest.track(
      this.#wait(name, describe, interest, validate).then((json) => (json ? parse(json) : undefined)),
    );
  }

  /** The script has thrown. In a run, the steps in flight may finish before `fail` is called. */
  beforeFailing(thrown: unknown, fail: () => void): void {
    if (!this.#isDurable || this.#errand || this.#isUndoing) return fail();
    const name = this.#spent.get(thrown);
    if (name !== undefined) void this.#ask({ verb: "uncaught", name });
    this.#fail = fail;
  }

  holdsOutcome(hasFailed: boolean): boolean {
    if (this.#isUndoing || this.#errand) return true;
    if (!this.#history) return false;
    if (this.#isDurable) {
      // A step that is cut off by an error response would never be undone.
      const mayFinish = hasFailed && this.#running > 0 && this.#undoable.size > 0;
      if (mayFinish) this.#fail = () => this.#undoable.clear();
      return mayFinish;
    }
    if (hasFailed && this.#undoable.size > 0) this.#errand = { undo: this.#toUndo };
    else this.#forgetUndos();
    return this.#errand !== undefined;
  }

  /** The script waits for no answer. A timer holds the attempt open only while a step or a replay may need it. */
  idle(hasTimers: boolean): boolean {
    if (hasTimers && this.#running > 0) return false;
    if (this.#fail) {
      this.#fail();
      return true;
    }
    const replay = this.#isUndoing ? "over" : this.#history?.advance(hasTimers);
    if (replay !== "over") return replay === "advanced";
    if (this.#errand) return this.#beginErrand(hasTimers);
    const names = this.#isUndoing ? [] : this.#waits.wanted();
    if (names.length > 0 && this.#running > 0 && !this.#hasParked) {
      for (const name of names) this.#waits.take(name)?.reject(new TypeError(WAIT_IN_STEP));
      return true;
    }
    // With a parked step, the host also has to hear that no wait is wanted any more.
    if (names.length > 0 || (this.#hasParked && !this.#waits.isEmpty)) void this.#endOneOf(names);
    else if (this.#hasParked) void this.#ask({ verb: "pause" });
    return false;
  }

  #reserve(name: string, options: StepOptions = {}): void {
    if (this.#isChecking) throw new TypeError("A page's validate cannot have steps or waits");
    const fault = findStepFault(name, options);
    if (fault) throw new TypeError(fault);
    if (this.#names.has(name)) throw new TypeError(`The step name "${name}" is used twice. In a loop, add the index`);
    this.#names.add(name);
  }

  #readHistory(): Promise<History> {
    this.#reading ??= this.#ask({ verb: "history" }).then((answer) => {
      this.#isDurable = answer.durable;
      this.#errand = answer.errand;
      this.#keepPass(answer);
      this.#history = new History(answer);
      return this.#history;
    });
    return this.#reading;
  }

  #keepPass({ pass }: Pass): void {
    this.#pass = pass === undefined ? undefined : { keyPrefix: pass, givenAt: Date.now() };
  }

  #usePass(name: string): { go: StepContext } | undefined {
    const pass = this.#pass;
    this.#pass = undefined;
    const idempotencyKey = pass && Date.now() - pass.givenAt <= PASS_LASTS_MS && plainKey(pass.keyPrefix, name);
    if (!idempotencyKey || !this.#driver) return undefined;
    this.#driver.tell({ verb: "begun", name });
    return { go: { idempotencyKey, attempt: 1 } };
  }

  async #perform(name: string, fn: StepFunction, options: StepOptions): Promise<string> {
    let last: { thrown: unknown } | undefined;
    while (!this.#fail) {
      const onlyIfSpent = this.#errand && true;
      const passed = last || onlyIfSpent ? undefined : this.#usePass(name);
      const turn = passed ?? (await this.#ask({ verb: "begin", name, onlyIfSpent }));
      if ("parked" in turn) break;
      if ("spent" in turn) {
        const thrown = last ? last.thrown : toError(turn.spent);
        this.#spent.set(thrown, name);
        throw thrown;
      }
      const outcome = await this.#attempt(name, () => fn(turn.go), options);
      if (typeof outcome === "string") return outcome;
      last = outcome;
    }
    // The step goes on in a later attempt, so in this one the script never hears of it again.
    this.#hasParked ||= !this.#errand;
    return never();
  }

  /** An early response, or a result that cannot be stored, would be no different next time. */
  async #attempt(name: string, work: () => unknown, options: StepOptions): Promise<string | { thrown: unknown }> {
    let hasReturned = false;
    this.#running++;
    try {
      const value = await work();
      hasReturned = true;
      const result = encodeResult(name, value);
      this.#keepPass(await this.#ask({ verb: "finish", name, result, hasUndo: options.undo && true }));
      return result;
    } catch (thrown) {
      const retries = hasReturned || earlyResponse(thrown) ? 0 : options.retries;
      const [{ backoffMs }, isUndo] = [options, this.#isUndoing];
      await this.#ask({ verb: "fail", name, failure: toFailure(thrown), retries, backoffMs, isUndo });
      return { thrown };
    } finally {
      this.#running--;
    }
  }

  async #wait(name: string, describe: () => WaitRequest, interest: Interest, validate?: Validate): Promise<string> {
    if (this.#isUndoing) throw new TypeError(WAIT_IN_STEP);
    this.#reserve(name);
    const history = await this.#readHistory();
    const result = history.finished.get(name);
    if (result !== undefined) return Promise.resolve(history.turnOf(name)).then(() => result);
    if (this.#errand?.check?.name === name) this.#validate = validate;
    if (this.#errand) return never();
    const request = history.begunWaits.has(name) ? undefined : describe();
    const ending = this.#waits.add(name, interest, history.turn);
    if (request) {
      const refuse = (thrown: unknown): void => this.#waits.take(name)?.reject(thrown);
      this.#ask({ verb: "wait", name, request }).then(({ fault }) => fault && refuse(new TypeError(fault)), refuse);
    }
    return ending;
  }

  /** If none can end yet, the host ends the attempt. */
  async #endOneOf(names: string[]): Promise<void> {
    try {
      const { ended } = await this.#ask({ verb: "next", names });
      if (!ended) return;
      (this.#history as History).turn++;
      this.#waits.take(ended.name)?.resolve(ended.result);
    } catch (thrown) {
      for (const name of names) this.#waits.take(name)?.reject(thrown);
    }
  }

  #hasEveryUndo(): boolean {
    const { finished } = this.#history as History;
    return !!this.#errand?.undo?.every((name) => this.#undoable.has(name) || finished.has(UNDO_PREFIX + name));
  }

  /** The script has replayed as far as it can, unless a timer leads on. */
  #beginErrand(hasTimers: boolean): boolean {
    const { undo, check } = this.#errand ?? {};
    if (hasTimers && !(undo ? this.#hasEveryUndo() : this.#validate)) return false;
    if (undo) void this.#undo(undo);
    else if (check && !this.#isChecking) void this.#check(check.submission);
    else return false;
    return true;
  }

  /** An undo that fails for good does not keep the others from running. */
  async #undo(names: string[]): Promise<void> {
    const { finished } = this.#history as History;
    this.#errand = undefined;
    this.#isUndoing = true;
    for (const name of [...names]) {
      if (finished.has(UNDO_PREFIX + name)) continue;
      const { undo = notReached, retries, backoffMs } = this.#undoable.get(name) ?? {};
      const fn: StepFunction = async (step) => void (await undo(decodeResult(finished.get(name) ?? ""), step));
      await this.#perform(UNDO_PREFIX + name, fn, { retries, backoffMs }).catch((thrown) => {
        if (!this.#isDurable) this.#driver?.report(`The step "${name}" could not be undone.`, thrown);
      });
    }
    if (this.#isDurable) await this.#ask({ verb: "pause" });
    else this.#forgetUndos();
  }

  #forgetUndos(): void {
    this.#isUndoing = false;
    this.#toUndo.length = 0;
    this.#undoable.clear();
  }

  async #check({ values, action }: { values: unknown; action: string }): Promise<void> {
    this.#isChecking = true;
    try {
      if (!this.#validate) throw new Error("A replay of the script did not come to the page");
      await this.#ask({ verb: "checked", returned: encodeVerdict(await this.#validate(values as never, action)) });
    } catch (thrown) {
      this.#driver?.report("A page's validate has failed.", thrown);
      await this.#ask({ verb: "checked" });
    }
  }
}

function notReached(): never {
  throw new Error("A replay of the script did not come to the step, so its undo is not known");
}
