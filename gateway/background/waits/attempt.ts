import { randomBytes } from "node:crypto";
import { endOf } from "../../../sdk/runtime/duration.ts";
import type { CheckedWait, Step, WaitPolicy } from "../../capabilities/steps/policy.ts";
import { insertRows, type Row, type Statement } from "../../store/index.ts";
import type { Records } from "../journal.ts";
import type { Lease } from "../lease.ts";
import type { EngineParts } from "../parts.ts";
import { tablesOf } from "../store/run.ts";
import { firstSignal } from "./signals.ts";
import { hashKey, NEVER, positionsOf, readWaits, type Wait, type WaitSummary } from "./store.ts";

const TIMED_OUT: Record<Wait["kind"], string> = { sleep: "", signal: "null", page: "null" };

/** A wait that is over, with its result. The statements end it, unless its signal or its answer has changed meanwhile. */
interface Ending {
  wait: WaitSummary;
  result: string;
  statements: Statement<"overtaken">[];
}

function overAt({ answered_at, due_at }: WaitSummary): number {
  return answered_at ?? due_at;
}

/**
 * The waits of one attempt at a run. Only an attempt ends a wait, and it takes the one that was over first. So the winner
 * of a race does not depend on how late the run came to look.
 */
export class AttemptWaits implements WaitPolicy {
  /** When the first of the waits that were last looked at is over by itself. Undefined if there were none. */
  dueAt: number | undefined;
  readonly #lease: Lease;
  readonly #parts: EngineParts;
  readonly #records: Records;
  readonly #table: string;
  /** The open waits by position, once they have been read. */
  #open: Map<number, WaitSummary> | undefined;
  #leadMs: Promise<number> | undefined;

  constructor(lease: Lease, parts: EngineParts, records: Records) {
    this.#lease = lease;
    this.#parts = parts;
    this.#records = records;
    this.#table = tablesOf(lease.run).waits;
  }

  begin(step: Step, request: CheckedWait): Promise<void> {
    const { run } = this.#lease;
    const { mask, maskJson, saveStep } = this.#records;
    const key = request.kind === "signal" ? request.key : undefined;
    const page = request.kind === "page" ? request : undefined;
    const label = key ?? page?.title;
    this.#lease.hasWaits = true;
    const askedAt = Date.now();
    return this.#lease.write(async () => {
      const time = askedAt + (await this.#readLead());
      const until = "until" in request && request.until;
      const wait: Wait = {
        run: run.id,
        position: step.position,
        name: mask(step.name),
        kind: request.kind,
        state: "open",
        key: key === undefined ? null : hashKey(run.tenant_uid ?? "", key),
        label: label === undefined ? null : mask(label).replaceAll("\0", "\ufffd"),
        token: page ? randomBytes(32).toString("base64url") : null,
        validates: page?.validates ? 1 : 0,
        began_at: time,
        due_at: until ? Math.min(Math.max(endOf(until, time), 1), NEVER) : NEVER,
        answered_at: null,
        answered_by: null,
        answer: null,
        page: page ? maskJson(page.json) : null,
        ...(run.tenant_uid && { tenant_uid: run.tenant_uid }),
      };
      this.#open?.set(wait.position, wait);
      step.due_at = until ? wait.due_at : 0;
      return [saveStep(step), ...insertRows(this.#table, [wait as unknown as Row])];
    });
  }

  async endOneOf(steps: Step[], complete: (step: Step, result: string) => Step): Promise<Step | undefined> {
    for (;;) {
      // Read first, so that whatever has come by then is seen.
      const time = await this.#parts.readClock();
      const waits = await this.#listenTo(steps);
      const ending = await this.#firstEnding(waits, time);
      if (!ending) {
        this.dueAt = waits.length > 0 ? Math.min(...waits.map(overAt)) : undefined;
        return undefined;
      }
      const step = steps.find(({ position }) => position === ending.wait.position) as Step;
      const completed = complete(step, ending.result);
      const refusal = await this.#lease.writeIf(() => [...ending.statements, this.#records.saveStep(completed)]);
      if (refusal === "overtaken") continue;
      this.#open?.delete(step.position);
      return refusal ? undefined : Object.assign(step, completed);
    }
  }

  /** How far the store's clock is ahead of this gateway's. It errs upwards, so that no sleep is cut short. */
  #readLead(): Promise<number> {
    const time = Date.now();
    this.#leadMs ??= this.#parts.readClock().then((stores) => stores - time);
    return this.#leadMs;
  }

  /** Opens the waits of `steps` and drops the run's others. Gives the open ones, in the order of `steps`. */
  async #listenTo(steps: Step[]): Promise<WaitSummary[]> {
    const { run } = this.#lease;
    const wanted = new Set(steps.map(({ position }) => position));
    const unknown = [...wanted].filter((position) => !this.#open?.has(position));
    // Only an answer changes a wait from outside, so the rest need not be read again.
    const changed = this.#open ? "state = 'open' AND answered_at IS NOT NULL" : "state = 'open'";
    const waits = this.#open ?? new Map<number, WaitSummary>();
    for (const wait of await readWaits(
      this.#parts.database,
      [run],
      `(${changed} OR position IN (${[-1, ...unknown]}))`,
    )) {
      waits.set(wait.position, wait);
    }
    const changes = (["open", "dropped"] as const).flatMap((due): Statement[] => {
      const stale = [...waits.values()].filter(
        ({ position, state }) => state !== due && wanted.has(position) === (due === "open"),
      );
      for (const wait of stale) wait.state = due;
      const sql = `UPDATE ${this.#table} SET state = $2 WHERE run = $1 AND position IN (${positionsOf(stale)})`;
      return stale.length > 0 ? [{ sql, values: [run.id, due] }] : [];
    });
    if (changes.length > 0) await this.#lease.write(() => changes);
    this.#open = new Map([...waits].filter(([position]) => wanted.has(position)));
    return [...wanted].flatMap((position) => waits.get(position) ?? []);
  }

  async #firstEnding(waits: WaitSummary[], time: number): Promise<Ending | undefined> {
    const { database } = this.#parts;
    const [first] = waits.toSorted((a, b) => overAt(a) - overAt(b) || a.due_at - b.due_at || a.position - b.position);
    if (!first) return undefined;
    const listening = waits.filter(({ key, answered_at }) => key !== null && answered_at === null);
    const signal = await firstSignal(database, [...new Set(listening.map(({ key }) => key as string))], time);
    if (signal && signal.sent_at <= overAt(first)) {
      const wait = listening.find(({ key }) => key === signal.key) as WaitSummary;
      const sql = "DELETE FROM mik_signals WHERE id = $1";
      return {
        wait,
        result: signal.payload,
        statements: [{ sql, values: [signal.id], orElse: "overtaken" }, this.#close(wait)],
      };
    }
    if (first.answered_at === null) {
      return first.due_at <= time
        ? { wait: first, result: TIMED_OUT[first.kind], statements: [this.#close(first)] }
        : undefined;
    }
    const sql = `SELECT answer FROM ${this.#table} WHERE run = $1 AND position = $2`;
    const [row] = await database.read<Pick<Wait, "answer">>(sql, [first.run, first.position]);
    return { wait: first, result: row?.answer ?? TIMED_OUT[first.kind], statements: [this.#close(first)] };
  }

  /** An answer that has come since the wait was read must not be passed over. */
  #close({ run, position, answered_at }: WaitSummary): Statement<"overtaken"> {
    const sql = `UPDATE ${this.#table} SET state = 'ended', answer = NULL, page = NULL
      WHERE run = $1 AND position = $2 AND coalesce(answered_at, 0) = $3`;
    return { sql, values: [run, position, answered_at ?? 0], orElse: "overtaken" };
  }
}
