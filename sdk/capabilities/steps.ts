/** `host.step`, a piece of work that a run does not repeat, and the ways in which a run waits between its steps. */
import type { AnyBody } from "../http/body.ts";
import type { Choice, PageError, Submission } from "../pages/types.ts";
import type { PageContent, ValuesOf } from "../pages/values.ts";
import type { Channel, Fake, Message, Port } from "../runtime/channel.ts";
import { type Duration, toWhen } from "../runtime/duration.ts";
import { watchCombinators } from "../runtime/interest.ts";
import { checkOptions } from "../runtime/options.ts";
import {
  type AskAboutStep,
  PAGE_TOO_LARGE,
  type StepContext,
  type StepOptions,
  type WaitRequest,
} from "../runtime/step-protocol.ts";
import { Steps } from "../runtime/steps.ts";
import type { TestCallees } from "../testing/host.ts";
import { type RecordedStep, type TestStepOptions, TestSteps } from "../testing/steps.ts";
import { CallError, type CallErrorCode } from "./call.ts";
import { isKey, KEY_RULE, MAX_VALUE_BYTES } from "./events.ts";

export interface WaitOptions {
  key: string;
  /** Without one, the run waits until the signal comes. */
  timeout?: Duration | Date | undefined;
}

/** Nothing or `true` accepts a submission. A string is a fault of the whole page, and an object has faults by field. */
export type Validation =
  boolean | string | null | undefined | Record<string, string | false | null | undefined> | PageError[];

export interface PageOptions<Given extends PageContent = PageContent> {
  title: string;
  /** Made with `ui`. */
  content?: Given;
  /** Its buttons. Default: one, whose value is `"submit"`. */
  actions?: readonly (string | Choice<string>)[];
  /** Runs for each submission that has passed the page's own checks, so it should change nothing. */
  validate?(values: ValuesOf<Given>, action: string): Validation | Promise<Validation> | void | Promise<void>;
  /** Its URL then also needs a user's token that has these. */
  scopes?: readonly string[];
}

export interface StepMembers {
  /**
   * Runs `fn`, and gives its result as JSON carries it, with any bytes kept. In a run the result is stored, and given again when the run
   * resumes. A step that is cut off midway runs again, so pass its `idempotencyKey` to whatever it changes.
   */
  step<Result>(
    name: string,
    fn: (step: StepContext) => Result,
    options?: StepOptions<Awaited<Result>>,
  ): Promise<Awaited<Result>>;
  /** In a run: resumes after a duration or at a time, up to a year away. Until then the run holds nothing. */
  sleep(name: string, until: Duration | Date): Promise<void>;
  /** In a run: gives the payload of a signal with this key, which may have come already, or null at the timeout. */
  waitFor<Payload = AnyBody>(name: string, options: WaitOptions): Promise<Payload | null>;
  /** In a run: opens a page, and gives the first valid submission. */
  page<const Given extends PageContent = []>(
    name: string,
    options: PageOptions<Given>,
  ): Promise<Submission<ValuesOf<Given>>>;
}

const PORT: Port = { name: "steps", toError: ({ code, detail }) => new CallError(code as CallErrorCode, detail) };

function signalRequest(options: WaitOptions | undefined): WaitRequest {
  checkOptions("waitFor", options, ["key", "timeout"]);
  const { key, timeout } = options ?? {};
  if (!isKey(key)) throw new TypeError(`The key that waitFor takes ${KEY_RULE}`);
  return { kind: "signal", key, until: timeout === undefined ? undefined : toWhen("A timeout", timeout) };
}

/** The host checks the page. */
function pageRequest(options: PageOptions | undefined): WaitRequest {
  checkOptions("page", options, ["title", "content", "actions", "validate", "scopes"]);
  const { validate, ...page } = options ?? {};
  if (validate !== undefined && typeof validate !== "function") throw new TypeError("validate must be a function");
  const json = JSON.stringify(page);
  if (json.length > MAX_VALUE_BYTES) throw new RangeError(PAGE_TOO_LARGE);
  return { kind: "page", page: json, validates: validate !== undefined };
}

/** `steps` gives those of the call in progress. */
function stepMembers(steps: () => Pick<Steps, "run" | "wait">): StepMembers {
  return {
    step: (name, fn, options) => steps().run(name, fn, options) as Promise<never>,
    sleep: (name, until) => steps().wait(name, () => ({ kind: "sleep", until: toWhen("A sleep", until) })),
    waitFor: (name, options) => steps().wait(name, () => signalRequest(options)),
    page: (name, options) => steps().wait(name, () => pageRequest(options as PageOptions), options?.validate),
  };
}

export function stub(channel: Channel): StepMembers {
  const ask: AskAboutStep = (value) =>
    channel.ask(
      PORT,
      () => ({ value, body: "" }),
      (answer: Message<never>) => answer.value,
    );
  channel.beforeRun = watchCombinators;
  return stepMembers(
    channel.perJob(() => {
      const made = new Steps(ask, {
        tell: (notice) => channel.now("steps", notice),
        report: (message, thrown) => console.error(message, thrown),
      });
      channel.hooks = made;
      return made;
    }),
  );
}

/** As in the gateway, but with no wait between attempts, and no time for a sleep. */
export function fake(
  options: TestStepOptions,
  callee: TestCallees,
): Fake<StepMembers & { readonly steps: RecordedStep[] }> {
  const steps = new TestSteps(options, callee);
  return {
    members: { ...stepMembers(() => steps), steps: steps.records },
    ended: (hasFailed) => steps.ended(hasFailed),
  };
}
