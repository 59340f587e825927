/** What guests ask of background work. */

import { StepBook } from "../capabilities/steps/book.ts";
import { requestPolicy } from "../capabilities/steps/in-request.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { bodyAsJson } from "../core/stored-value.ts";
import type { Invocation, OperationTable } from "../invoke/operation.ts";
import type { Outcome } from "../sandbox/pool/ticket.ts";
import type { Question } from "../sandbox/protocol.ts";
import { StoreError } from "../store/database.ts";
import type { Engine } from "./engine.ts";
import { runsOfEvent, runsOfTriggers } from "./events.ts";
import type { NewRun } from "./ledger/rows.ts";
import { Outbox } from "./outbox/outbox.ts";
import type { GatewayParts } from "./parts.ts";

const MAX_EMITS = 1000;
const MAX_EMITTED_CHARS = 16 * 2 ** 20;

const TOO_MANY: Fault = {
  code: "RATE_LIMITED",
  detail: `One call may emit ${MAX_EMITS} events, with ${MAX_EMITTED_CHARS / 2 ** 20} MB in all.`,
};
const NOT_FOR_TENANTS: Fault = { code: "FORBIDDEN", detail: "A tenant's code cannot emit events." };
const NO_TRANSACTION: Fault = { code: "FORBIDDEN", detail: "The transaction that the event belongs to has ended." };

export interface Operations extends Pick<OperationTable, "emit" | "step"> {
  /** Emits a script's `triggers` if `outcome` is a success. That is passed on only once they are stored. */
  trigger(outcome: Outcome, invocation: Invocation): Promise<Outcome>;
  outbox: Outbox;
}

export function createOperations(parts: GatewayParts, engine: () => Promise<Engine>): Operations {
  const { config } = parts;
  const outbox = new Outbox(parts, engine);
  const books = new WeakMap<Invocation, StepBook>();
  const tallies = new WeakMap<Invocation, { emits: number; chars: number }>();

  /** Counts an event against its call. */
  function fits(invocation: Invocation, payload: string): boolean {
    const { emits, chars } = tallies.get(invocation) ?? { emits: 0, chars: 0 };
    tallies.set(invocation, { emits: emits + 1, chars: chars + payload.length });
    return emits < MAX_EMITS && chars + payload.length <= MAX_EMITTED_CHARS;
  }

  function bookOf(invocation: Invocation): StepBook {
    const known = books.get(invocation);
    if (known) return known;
    const book = new StepBook(invocation.context.scope?.steps ?? requestPolicy(), invocation);
    books.set(invocation, book);
    // The book refers to its key, and only a full garbage collection would free such an entry.
    invocation.ended.on(() => books.delete(invocation));
    return book;
  }

  async function withEngine(work: (engine: Engine) => Promise<Fault | undefined>): Promise<Fault | undefined> {
    try {
      return await work(await engine());
    } catch (thrown) {
      if (thrown instanceof StoreError) return thrown.fault;
      throw thrown;
    }
  }

  function store(runs: NewRun[]): Promise<Fault | undefined> {
    return withEngine(async (engine) => void (await engine.store(runs)));
  }

  async function emit({ phase, ...emission }: Question<"emit">, invocation: Invocation): Promise<Fault | undefined> {
    if (phase === "after-commit") return void (await outbox.settle(invocation));
    const { scope } = invocation.context;
    if (invocation.target.tenant !== null) return NOT_FOR_TENANTS;
    if (!fits(invocation, emission.payload)) return TOO_MANY;
    const runs = runsOfEvent(config, emission, scope?.run);
    if (isFault(runs)) return runs;
    if (runs.length === 0) return undefined;
    // A run is not refused for a full queue, since running it is what empties the queue.
    const full = scope ? undefined : await withEngine(({ intake }) => intake.refuseWhenFull());
    if (full) return full;
    if (phase === "before-commit") return outbox.hold(emission, invocation) ? undefined : NO_TRANSACTION;
    return scope ? void (await scope.store(runs)) : store(runs);
  }

  return {
    outbox,
    emit: async (question, _asking, invocation) => (await emit(question, invocation)) ?? {},
    step: (question, asking, invocation) => bookOf(invocation).answer(question, asking),
    async trigger(outcome, { target }) {
      if (isFault(outcome) || outcome.status >= 400 || !(outcome.body instanceof Uint8Array)) return outcome;
      const runs = runsOfTriggers(config, target.settings.triggers, bodyAsJson(outcome.headers, outcome.body));
      // A response that is too large for a payload is the script's fault, and not its client's.
      if (isFault(runs)) return { code: "SCRIPT_ERROR", detail: runs.detail, cause: runs.detail };
      return (runs.length > 0 ? await store(runs) : undefined) ?? outcome;
    },
  };
}
