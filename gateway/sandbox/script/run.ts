import type { Payload } from "../../../sdk/http/body.ts";
import { groupPairs } from "../../../sdk/http/headers.ts";
import { toScriptRequest } from "../../../sdk/routing/script-request.ts";
import { now } from "../../core/clock.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { Answer, Guest, GuestResponse, Operation, Question } from "../protocol.ts";
import type { Budget, Call, Suspended } from "../runtime.ts";
import { Alarm } from "./alarm.ts";
import { toPayload } from "./bodies.ts";
import type { ScriptCode } from "./code.ts";
import type { Engine, Occupant } from "./engine/engine.ts";
import { type Image, imageBytes } from "./engine/image.ts";
import { GuestException, type Value } from "./engine/realm.ts";
import { NATIVES, type NativeScope } from "./natives.ts";
import { keepRefusal, type Refusals, uncaughtRefusal } from "./refusals.ts";

const MAX_CAUSE_CHARS = 20_000;
const MAX_SLEEP_MS = 2 ** 31 - 1;
/** A run whose heap has grown by more keeps its engine while it waits, which is then cheaper than copying. */
const MAX_PARKED_GROWTH_BYTES = 256 * 1024;

/** What a run needs of its script's place on the thread. */
export interface Home {
  readonly guest: Guest<ScriptCode>;
  /** The script once its top-level code has run. Absent before the first run, and after eviction. */
  image: Image | undefined;
  /** An engine that `warm` has made ready, or why there is none. */
  lend(): Engine | Fault;
  /** Takes back a vacated engine. One that is not `sound` was stopped halfway through something. */
  release(engine: Engine, sound: boolean): void;
  /** The script has computed for this long without waiting. */
  noteTurn(durationMs: number): void;
}

/** `loading` while top-level code runs or waits, and `loaded` from then until the handler is called. */
type Phase = "loading" | "loaded" | "handling";

export interface PackedRun {
  image: Image;
  phase: Phase;
  refusals: Refusals;
}

/**
 * One call of a script. While it waits it is parked: kept as an image, so that all the runs on a thread take turns in
 * one engine. With an engine each, they would overflow the processor's caches and run three times slower.
 */
export class Run implements Suspended, Occupant, NativeScope {
  readonly guest: Guest<ScriptCode>;
  readonly call: Call;
  readonly budget: Budget;
  readonly #home: Home;
  readonly #payload: Payload;
  readonly #alarm: Alarm;
  /** Absent while it is parked. */
  #engine: Engine | undefined;
  /** What the next engine is to hold. Absent while it has one, and before the script has ever loaded. */
  #image: Image | undefined;
  #phase: Phase = "loading";
  #refusals: Refusals = new Map();
  #outcome: GuestResponse<Uint8Array> | Fault | undefined;

  constructor(home: Home, call: Call, payload: Payload) {
    this.guest = home.guest;
    this.call = call;
    this.budget = call.budget;
    this.#home = home;
    this.#payload = payload;
    this.#alarm = new Alarm(call);
  }

  get memoryBytes(): number {
    return this.#image ? imageBytes(this.#image) : (this.#engine?.heapBytes ?? 0);
  }

  start(): Suspended | undefined {
    const { image, guest } = this.#home;
    this.#image = image;
    this.#advance((engine) => {
      if (image) this.#handle(engine);
      else engine.load(guest.code.source, JSON.stringify({ env: guest.env, secrets: guest.secrets }));
    });
    return this.#engine && this;
  }

  resume({ image, phase, refusals }: PackedRun): Suspended {
    this.#image = image;
    this.#phase = phase;
    this.#refusals = refusals;
    return this;
  }

  deliver(question: number, answer: Answer): void {
    this.#advance((engine) => {
      // A timer's `sleep` has no answer to pass on: waking is all that it is for.
      if (answer === null) return;
      if (isFault(answer)) this.#refuse(engine, question, answer);
      else this.#answer(engine, question, answer);
    });
  }

  rest(): void {
    if (this.#engine && this.#engine.growthBytes <= MAX_PARKED_GROWTH_BYTES) this.#park();
  }

  pack(): PackedRun {
    return { image: this.#park(), phase: this.#phase, refusals: this.#refusals };
  }

  abandon(): void {
    this.#leave(true);
  }

  native(name: string, values: Value[]): Value {
    return NATIVES.get(name)?.(this, ...values) as Value;
  }

  ask<Name extends Operation>(operation: Name, question: Question<Name>): number {
    return this.call.ask(operation, question).id;
  }

  markLoaded(): void {
    if (this.#phase === "loading") this.#phase = "loaded";
  }

  respond(response: GuestResponse<Uint8Array>): void {
    this.#outcome ??= response;
  }

  fail(cause: string, question: Value): void {
    this.#outcome ??= uncaughtRefusal(this.#refusals, question) ?? scriptError(cause);
  }

  #handle(engine: Engine): void {
    const { request, caller } = this.call;
    this.#phase = "handling";
    if (!request) return void engine.enter("describe");
    engine.enter("handle", JSON.stringify(toScriptRequest(request, caller)), this.#payload);
  }

  /** An answer crosses as JSON, and the body of a response beside it. */
  #answer(engine: Engine, question: number, answer: Answer): void {
    if (!isResponse(answer)) return void engine.enter("answer", question, JSON.stringify(answer));
    const { status, headers, body } = answer;
    const head = JSON.stringify({ status, headers: groupPairs(headers) });
    engine.enter("answer", question, head, toPayload(headers, body));
  }

  #refuse(engine: Engine, question: number, fault: Fault): void {
    keepRefusal(this.#refusals, question, fault);
    engine.enter("refuse", question, JSON.stringify({ code: fault.code, detail: fault.detail }));
  }

  /** Takes `step` in an engine, then whatever else the guest can do without waiting. */
  #advance(step: (engine: Engine) => void): void {
    const engine = this.#engine ?? this.#home.lend();
    if (isFault(engine)) return this.call.finish(engine);
    try {
      if (!this.#engine) this.#unpark(engine);
      const startedAt = now();
      step(engine);
      this.#runOn(engine);
      this.#home.noteTurn(now() - startedAt);
    } catch (thrown) {
      this.#finish(this.budget.fault ?? this.#explain(thrown), false);
    }
  }

  #runOn(engine: Engine): void {
    while (!this.#outcome) {
      if (this.#phase === "loaded") {
        this.#home.image = engine.takeImage();
        this.#handle(engine);
        continue;
      }
      const dueMs = engine.enter("tick");
      if (dueMs === 0 || this.#outcome) continue;
      return this.#alarm.set(typeof dueMs === "number" && dueMs > 0 ? Math.min(dueMs, MAX_SLEEP_MS) : undefined);
    }
    this.#finish(this.budget.fault ?? this.#outcome, true);
  }

  #park(): Image {
    this.#image ??= (this.#engine as Engine).takeImage();
    this.#leave(true);
    return this.#image;
  }

  #unpark(engine: Engine): void {
    this.#engine = engine;
    engine.occupy(this, this.#image);
    this.#image = undefined;
  }

  #explain(thrown: unknown): Fault {
    if (!this.budget.memoryDenied) return scriptError(thrown instanceof GuestException ? thrown.message : `${thrown}`);
    const limitMb = this.guest.memoryLimitBytes / 2 ** 20;
    return { code: "SCRIPT_ERROR", detail: `The memory limit of ${limitMb} MB was reached.`, limit: "memory" };
  }

  #finish(outcome: GuestResponse<Uint8Array> | Fault, sound: boolean): void {
    this.#leave(sound);
    if (isFault(outcome)) return this.call.finish(outcome);
    this.call.respond(outcome);
    this.call.finish();
  }

  #leave(sound: boolean): void {
    const engine = this.#engine;
    if (!engine) return;
    this.#engine = undefined;
    engine.vacate();
    this.#home.release(engine, sound);
  }
}

function isResponse(answer: Answer): answer is GuestResponse<Uint8Array> {
  return answer !== null && "body" in answer && answer.body instanceof Uint8Array;
}

function scriptError(cause: string): Fault {
  return { code: "SCRIPT_ERROR", detail: "The script failed.", cause: cause.slice(0, MAX_CAUSE_CHARS) };
}
