/** What `host.step` and its host say to each other. The host decides whether a step runs, and the guest runs it. */
import type { AnyBody } from "../http/body.ts";
import type { When } from "./duration.ts";

const MAX_STEP_NAME_CHARS = 200;
/** For each text of a `StepFailure`. */
export const MAX_FAILURE_CHARS = 2000;
export const MAX_RETRIES = 100;
export const DEFAULT_BACKOFF_MS = 1000;
export const MAX_BACKOFF_MS = 24 * 60 * 60 * 1000;
/** Begins the name of the step that undoes another. */
export const UNDO_PREFIX = "undo:";
/** In a run, an undo has at least this many, since nothing else will repair what it leaves. */
export const MIN_UNDO_RETRIES = 3;

export const NOT_A_RUN = {
  code: "SCRIPT_ERROR",
  detail:
    "host.sleep, host.waitFor and host.page work only in the script that a run starts, and not in an HTTP request or a call. Start a run with host.emit or POST /_mik/runs.",
} as const;

export const PAGE_TOO_LARGE = "A page may have 256 KB of JSON";

export type Validate = (values: never, action: string) => unknown;

export interface StepOptions<Result = AnyBody> {
  /** How often to try again after `fn` throws. Default: the run's own `retries`, and 0 in an HTTP request. */
  retries?: number;
  /** The wait before the first retry, which doubles for each further one. Default: the run's own, or 1000. */
  backoffMs?: number;
  /** Reverses the step if the run, or the request, then fails for good. It is a step itself, with its own key. */
  undo?(result: Result, step: StepContext): unknown;
}

/** What a step's function is given. */
export interface StepContext {
  /** The same for every attempt at this step of this run, and for nothing else. Pass it to what the step changes. */
  idempotencyKey: string;
  /** Counts from 1. */
  attempt: number;
}

/** As much of an error as is stored. */
export interface StepFailure {
  name: string;
  message: string;
  code?: string;
  stack?: string;
  /** The JSON of its other members, such as `status`. */
  members?: string;
}

/** Lets one step that is new begin at once, without asking. It holds the start of that step's idempotency key. */
export interface Pass {
  pass?: string;
}

/** What a script waits for. Without `until`, a signal has no timeout. A page is JSON. */
export type WaitRequest =
  | { kind: "sleep"; until: When }
  | { kind: "signal"; key: string; until?: When }
  | { kind: "page"; page: string; validates: boolean };

/** What a replay needs to know of a run's waits. */
export interface WaitHistory {
  /** The names of those that have not ended. */
  begun: string[];
  /** The steps and waits that have ended, in that order. */
  order: [name: string, isWait: boolean][];
}

/** The purpose of a replay that runs no new steps: to undo finished ones, or to call a page's `validate`. */
export interface Errand {
  /** The steps to undo, in that order. */
  undo?: string[];
  /** The script stops at the last of them, since an earlier replay did not get past what follows. */
  halts?: boolean;
  /** For the `validate` of an open page. */
  check?: { name: string; submission: { action: string; values: unknown } };
}

export interface StepExchanges {
  /** Asked once, so that replaying a step costs no round trip. Results are JSON, and "" stands for `undefined`. */
  history: {
    question: object;
    answer: Pass & {
      durable: boolean;
      finished: [name: string, result: string][];
      waits?: WaitHistory;
      errand?: Errand;
    };
  };
  /** `parked`: not in this attempt of the run. `spent`: it has no retries left. */
  begin: {
    question: { name: string; onlyIfSpent?: boolean };
    answer: { go: StepContext } | { parked: true } | { spent: StepFailure };
  };
  /** The step has begun on a pass. This is never answered, which is what spares the script a turn on its thread. */
  begun: { question: { name: string }; answer: never };
  finish: { question: { name: string; result: string; hasUndo?: boolean }; answer: Pass };
  fail: {
    question: Omit<StepOptions, "undo"> & { name: string; failure: StepFailure; isUndo?: boolean };
    answer: object;
  };
  /** The script is failing with the error of this spent step, which another attempt would only repeat. */
  uncaught: { question: { name: string }; answer: object };
  /** Nothing is left but parked steps, so the host ends the attempt. */
  pause: { question: object; answer: object };
  /** Begins a wait. `fault` says what is wrong with the request. */
  wait: { question: { name: string; request: WaitRequest }; answer: { fault?: string } };
  /** The script listens to just these waits. The host ends the one that was over first or else, without `hasWork`, the attempt. */
  next: { question: { names: string[]; hasWork: boolean }; answer: { ended?: { name: string; result: string } } };
  /** What `validate` has returned, as JSON, unless it threw. The host then ends the replay. */
  checked: { question: { returned?: string }; answer: object };
}

export type StepVerb = keyof StepExchanges;
export type StepQuestion<Verb extends StepVerb = StepVerb> = {
  [Each in Verb]: { verb: Each } & StepExchanges[Each]["question"];
}[Verb];
export type StepAnswer<Verb extends StepVerb = StepVerb> = StepExchanges[Verb]["answer"];

export type AskAboutStep = <Verb extends StepVerb>(
  question: { verb: Verb } & StepExchanges[Verb]["question"],
) => Promise<StepAnswer<Verb>>;

/** The idempotency key of a step whose name is short and plain enough to be in it. The host hashes other names. */
export function plainKey(prefix: string, name: string): string | undefined {
  return /^[\w -]{1,24}$/.test(name) ? `${prefix}-${name.replaceAll(" ", ".")}` : undefined;
}

function isWithin(value: unknown, max: number): boolean {
  return value === undefined || (Number.isInteger(value) && (value as number) >= 0 && (value as number) <= max);
}

/** What is wrong with a step's name or options, if anything. */
export function findStepFault(name: unknown, { retries, backoffMs }: StepOptions): string | undefined {
  const maxChars =
    MAX_STEP_NAME_CHARS + (typeof name === "string" && name.startsWith(UNDO_PREFIX) ? UNDO_PREFIX.length : 0);
  if (typeof name !== "string" || name === "" || name.length > maxChars || /[\p{Cc}\p{Cs}]/u.test(name)) {
    return `A step's name must be 1 to ${MAX_STEP_NAME_CHARS} characters of printable text`;
  }
  if (!isWithin(retries, MAX_RETRIES)) return `A step's retries must be a whole number from 0 to ${MAX_RETRIES}`;
  if (isWithin(backoffMs, MAX_BACKOFF_MS)) return undefined;
  return `A step's backoffMs must be a whole number from 0 to ${MAX_BACKOFF_MS}`;
}
