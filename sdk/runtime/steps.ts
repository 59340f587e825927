import { earlyResponse } from "../http/outcome.ts";
import { type JobHooks, type PendingTimers, parse } from "./channel.ts";
import { History } from "./history.ts";
import { checkOptions } from "./options.ts";
import {
  type AskAboutStep,
  type Errand,
  findStepFault,
  type Pass,
  plainKey,
  type StepContext,
  type StepOptions,
  type StepQuestion,
  UNDO_PREFIX,
  type Validate,
  type WaitRequest,
} from "./step-protocol.ts";
import { decodeResult, encodeResult, encodeVerdict, toError, toFailure } from "./step-values.ts";
import { Undos } from "./undos.ts";
import { WAIT_IN_STEP, type Wait, Waits } from "./waits.ts";

/** How long a pass is valid. Later, the call may be nearer its limits or the gateway may be stopping. */
const PASS_LASTS_MS = 2;
const OPTIONS = ["retries", "backoffMs", "undo"];

type StepFunction = (step: StepContext) => unknown;

/**
 * `failing`: the steps in flight may finish, and no other begins. `replaying`: the script goes as far as it can without
 * a new step, for the sake of its `undo` or `validate` functions. In the last two modes, those are called.
 */
type Mode = "working" | "failing" | "replaying" | "undoing" | "checking";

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
  readonly #waits = new Waits();
  readonly #undos = new Undos();
  /** Lets the steps begin that are held until the host has looked at the waits. */
  readonly #held: (() => void)[] = [];
  #mode: Mode = "working";
  #reading: Promise<History> | undefined;
  #history: History | undefined;
  #pass: { keyPrefix: string; givenAt: number } | undefined;
  /** Steps that were asked for, and have yet to look at the history. */
  #arriving = 0;
  #running = 0;
  /** Counts the steps and waits that have given their results. */
  #ended = 0;
  #hasParked = false;
  /** `#fail` is called when the mode `failing` ends, and `#errand` is carried out when `replaying` does. */
  #fail: (() => void) | undefined;
  #errand: Errand & { validate?: Validate | undefined } = {};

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
      this.#undos.add(name, options);
    }
    this.#arriving++;
    const history = await this.#readHistory();
    // Steps that come together all ask, so that they begin in order and each is traced apart.
    if (this.#arriving-- > 1) this.#pass = undefined;
    const turn = history.turnOf(name);
    if (turn) await turn;
    let result = history.finished.get(name);
    if (result === undefined) {
      // A wait that is over ends first. Otherwise one step after another would keep a deadline from ever winning.
      const isHeld =
        this.#mode === "working" && this.#running === 0 && (this.#waits.mayBeOpen || this.#held.length > 0);
      if (isHeld) await new Promise<void>((begin) => this.#held.push(begin));
      result = await this.#perform(name, fn, options);
    }
    this.#ended++;
    if (undo) {
      history.finished.set(name, result);
      this.#undos.finished.unshift(name);
      if (this.#errand.halts && this.#hasWhatItNeeds(history)) await never();
    }
    return decodeResult(result);
  }

  /** `describe` is called only when the wait first begins, so what it computes may differ on a replay. */
  wait<Result>(name: string, describe: () => WaitRequest, validate?: Validate): Promise<Result> {
    const wait = this.#waits.create(name, this.#ended, this.#running > 0);
    return wait.interest.track(
      this.#wait(wait, describe, validate).then((json) => {
        this.#ended++;
        return json ? parse(json) : undefined;
      }),
    );
  }

  /** The script has thrown. In a run, the steps in flight may finish before `fail` is called. */
  beforeFailing(thrown: unknown, fail: () => void): void {
    if (!this.#history?.isDurable || this.#mode !== "working") return fail();
    const name = this.#spent.get(thrown);
    if (name !== undefined) void this.#ask({ verb: "uncaught", name });
    [this.#mode, this.#fail] = ["failing", fail];
  }

  holdsOutcome(hasFailed: boolean): boolean {
    if (this.#mode !== "working" || !this.#history) return this.#mode !== "working";
    if (!hasFailed || this.#undos.isEmpty) this.#undos.clear();
    // A request is undone in place. A run is in a later attempt, which knows only of steps that have finished.
    else if (!this.#history.isDurable) [this.#mode, this.#errand] = ["replaying", { undo: this.#undos.finished }];
    else if (this.#running > 0) this.#mode = "failing";
    return this.#mode !== "working";
  }

  /** The script waits for no answer. A timer holds the attempt open only while a step or a replay may need it. */
  idle(timers: PendingTimers | undefined): boolean {
    const history = this.#history;
    if (!history || (timers && this.#running > 0)) return false;
    if (this.#mode === "failing") {
      this.#fail?.();
      return this.#letGo();
    }
    if (this.#mode === "undoing" || this.#mode === "checking") {
      if (this.#hasParked) void this.#ask({ verb: "pause" });
      return false;
    }
    const replay = history.advance(timers !== undefined);
    if (replay !== "over") return replay === "advanced";
    if (this.#mode === "working") return this.#lookAtWaits();
    if (timers && !this.#hasWhatItNeeds(history)) return false;
    // The script must not go on beside what is called now.
    timers?.clear();
    void (this.#errand.undo ? this.#undo(this.#errand.undo, history) : this.#check());
    return true;
  }

  #reserve(name: string, options: StepOptions = {}): void {
    if (this.#mode === "undoing") throw new TypeError("An undo is a step already, and cannot have steps or waits");
    if (this.#mode === "checking") throw new TypeError("A page's validate cannot have steps or waits");
    const fault = findStepFault(name, options);
    if (fault) throw new TypeError(fault);
    if (this.#names.has(name)) throw new TypeError(`The step name "${name}" is used twice. In a loop, add the index`);
    this.#names.add(name);
  }

  #readHistory(): Promise<History> {
    this.#reading ??= this.#ask({ verb: "history" }).then((answer) => {
      if (answer.errand) [this.#mode, this.#errand] = ["replaying", answer.errand];
      this.#keepPass(answer);
      this.#history = new History(answer);
      return this.#history;
    });
    return this.#reading;
  }

  /** Holds the outcome no longer, so the job ends. */
  #letGo(): true {
    this.#mode = "working";
    this.#undos.clear();
    return true;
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
    while (this.#mode !== "failing") {
      const onlyIfSpent = this.#mode === "replaying" || undefined;
      const passed = last || onlyIfSpent ? undefined : this.#usePass(name);
      const turn = passed ?? (await this.#ask({ verb: "begin", name, onlyIfSpent }));
      if ("parked" in turn) {
        this.#hasParked ||= !onlyIfSpent;
        break;
      }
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
      const isUndo = this.#mode === "undoing";
      await this.#ask({
        verb: "fail",
        name,
        failure: toFailure(thrown),
        retries,
        backoffMs: options.backoffMs,
        isUndo,
      });
      return { thrown };
    } finally {
      this.#running--;
    }
  }

  async #wait(wait: Wait, describe: () => WaitRequest, validate?: Validate): Promise<string> {
    const { name } = wait;
    this.#reserve(name);
    const history = await this.#readHistory();
    const result = history.finished.get(name);
    if (result !== undefined) return Promise.resolve(history.turnOf(name)).then(() => result);
    if (this.#errand.check?.name === name) this.#errand.validate = validate;
    const request = history.begunWaits.has(name) ? undefined : describe();
    const ending = this.#waits.open(wait);
    if (request) {
      const refuse = (thrown: unknown): void => this.#waits.close(wait)?.reject(thrown);
      this.#ask({ verb: "wait", name, request }).then(({ fault }) => fault && refuse(new TypeError(fault)), refuse);
    }
    return ending;
  }

  #lookAtWaits(): boolean {
    const wanted = this.#waits.wanted();
    const isStuckInStep = this.#running > 0 && !this.#hasParked && this.#held.length === 0;
    if (isStuckInStep && wanted.length > 0) {
      const suspects = wanted.filter(({ mayBeInStep }) => mayBeInStep);
      for (const wait of suspects.length > 0 ? suspects : wanted)
        this.#waits.close(wait)?.reject(new TypeError(WAIT_IN_STEP));
      return true;
    }
    if (wanted.length > 0 || this.#held.length > 0 || (this.#hasParked && this.#waits.mayBeOpen))
      void this.#endOneOf(wanted);
    else if (this.#hasParked) void this.#ask({ verb: "pause" });
    return false;
  }

  /** If none is over, the steps that were held begin. If there are none of those either, the host ends the attempt. */
  async #endOneOf(waits: Wait[]): Promise<void> {
    this.#waits.mayBeOpen = waits.length > 0;
    try {
      const names = waits.map(({ name }) => name);
      const { ended } = await this.#ask({ verb: "next", names, hasWork: this.#held.length > 0 });
      if (!ended) {
        for (const begin of this.#held.splice(0)) begin();
        return;
      }
      this.#waits.mayBeOpen = waits.length > 1;
      this.#waits.close(waits[names.indexOf(ended.name)] as Wait)?.resolve(ended.result);
    } catch (thrown) {
      for (const wait of waits) this.#waits.close(wait)?.reject(thrown);
      for (const begin of this.#held.splice(0)) begin();
    }
  }

  /** Whether a replay has come to the functions that it is for. */
  #hasWhatItNeeds({ finished }: History): boolean {
    const { undo, validate } = this.#errand;
    return undo ? this.#undos.covers(undo, finished) : validate !== undefined;
  }

  /** An undo that fails for good does not keep the others from running. */
  async #undo(steps: string[], { finished, isDurable }: History): Promise<void> {
    this.#mode = "undoing";
    for (const { name, fn, options } of this.#undos.stepsFor(steps, finished)) {
      await this.#perform(name, fn, options).catch((thrown) => {
        if (!isDurable) this.#driver?.report(`The step "${name}" has failed.`, thrown);
      });
    }
    if (isDurable) await this.#ask({ verb: "pause" });
    else this.#letGo();
  }

  async #check(): Promise<void> {
    const { check, validate } = this.#errand;
    this.#mode = "checking";
    try {
      if (!check || !validate) throw new Error("A replay of the script did not come to the page");
      const { values, action } = check.submission;
      await this.#ask({ verb: "checked", returned: encodeVerdict(await validate(values as never, action)) });
    } catch (thrown) {
      this.#driver?.report("A page's validate has failed.", thrown);
      await this.#ask({ verb: "checked" });
    }
  }
}
