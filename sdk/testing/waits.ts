/** Waits in a test. Time is a number that jumps to the end of the first sleep or timeout. */
import type { SentSignal, TestSignalOptions } from "../capabilities/signals.ts";
import { readPage } from "../pages/page.ts";
import { checkSubmission, describeErrors, toErrors } from "../pages/submission.ts";
import type { Page, PageError, Submission } from "../pages/types.ts";
import { endOf } from "../runtime/duration.ts";
import type { Validate, WaitRequest } from "../runtime/step-protocol.ts";
import { encodeVerdict } from "../runtime/step-values.ts";

/** As it would be posted. `action` may be left out of a page that has one. */
export type TestSubmission = Partial<Submission<Record<string, unknown>>>;

export interface TestWaitOptions extends TestSignalOptions {
  /** The payloads of signals that have come already, by key. For several with one key, call `host.signal` first. */
  signals?: Record<string, unknown>;
  /** What is submitted on each page, by name. A page with nothing stays open. */
  pages?: Record<string, TestSubmission | ((page: Page) => TestSubmission | undefined)>;
}

export interface RecordedWait {
  kind: WaitRequest["kind"];
  /** The length of the sleep, or the timeout. */
  ms?: number;
  key?: string;
  page?: Page;
}

function throughJson<Value>(value: unknown): Value {
  return JSON.parse(JSON.stringify(value) ?? "null");
}

function refusal(name: string, errors: PageError[]): Error {
  return Object.assign(new Error(`The page "${name}" refuses the test's submission. ${describeErrors(errors)}`), {
    errors,
  });
}

export class TestWaits {
  /** Has every wait that was asked for, whether or not it has a `validate`. */
  readonly validators = new Map<string, Validate | undefined>();
  readonly #supplied: SentSignal[];
  readonly #sent: SentSignal[];
  readonly #taken = new Set<SentSignal>();
  readonly #pages: Map<string, NonNullable<TestWaitOptions["pages"]>[string]>;
  readonly #open = new Map<string, RecordedWait & { dueAt: number }>();
  /** The time that sleeps and timeouts have skipped. */
  #skippedMs = 0;

  constructor({ signals = {}, signalled = [], pages = {} }: TestWaitOptions) {
    this.#supplied = Object.entries(signals).map(([key, payload]) => ({ key, payload }));
    this.#sent = signalled;
    this.#pages = new Map(Object.entries(pages));
  }

  begin(name: string, request: WaitRequest): RecordedWait {
    const wait: RecordedWait = { kind: request.kind };
    if (request.kind === "signal") wait.key = request.key;
    if (request.kind === "page") wait.page = readPage(JSON.parse(request.page));
    else if (request.until) {
      const time = Date.now() + this.#skippedMs;
      wait.ms = Math.max(endOf(request.until, time) - time, 0);
    }
    this.#open.set(name, { ...wait, dueAt: this.#skippedMs + (wait.ms ?? Number.POSITIVE_INFINITY) });
    return wait;
  }

  /** What the test has supplied comes before any time passes, and no time passes while the script `hasWork`. */
  async endOneOf(names: string[], hasWork: boolean): Promise<{ name: string; result: unknown } | undefined> {
    const waits = [...this.#open].filter(([name]) => names.includes(name));
    if (waits.length === 0) return undefined;
    const signal = [...this.#supplied, ...this.#sent].find(
      (each) => !this.#taken.has(each) && waits.some(([, { key }]) => key === each.key),
    );
    if (signal) {
      this.#taken.add(signal);
      const name = names.find((each) => this.#open.get(each)?.key === signal.key) as string;
      return { name, result: throughJson(signal.payload) };
    }
    for (const [name, { page }] of waits) {
      const result = page && (await this.#submit(name, page));
      if (result) return { name, result };
    }
    const [name, { kind, dueAt }] = waits.reduce((first, each) => (each[1].dueAt < first[1].dueAt ? each : first));
    if (hasWork && dueAt > this.#skippedMs) return undefined;
    if (dueAt === Number.POSITIVE_INFINITY) {
      throw new Error(`Nothing ends the wait "${name}". Give the test host its ${kind} in the option \`${kind}s\`.`);
    }
    this.#skippedMs = Math.max(this.#skippedMs, dueAt);
    return { name, result: kind === "signal" ? null : undefined };
  }

  async #submit(name: string, page: Page): Promise<Submission | undefined> {
    const supplied = this.#pages.get(name);
    const given = typeof supplied === "function" ? supplied(page) : supplied;
    if (!given) return undefined;
    const submission = checkSubmission(page, throughJson(given));
    if ("errors" in submission) throw refusal(name, submission.errors);
    const { values, action } = throughJson<Submission<never>>(submission);
    const errors = toErrors(JSON.parse(encodeVerdict(await this.validators.get(name)?.(values, action))), page);
    if (errors.length > 0) throw refusal(name, errors);
    return submission;
  }
}
