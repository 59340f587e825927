import { createHash } from "node:crypto";
import { type Database, insertRows, type Statement } from "../store/index.ts";
import type { Span } from "../telemetry/span.ts";
import type { Journal } from "./journal.ts";
import { type Run, tablesOf } from "./store/run.ts";

/** An event, a signal or a message that an attempt sends. */
export interface Sending {
  /** Its hash and its number among those with the same content. Set only if it is certain to be from outside any step. */
  readonly identity: string | undefined;
  /** The statements that remember it, or undefined if it is not to be sent. */
  admit(): Promise<Statement[] | undefined>;
  /** It was refused. If the script tries again, that is the same one. */
  withdraw(): void;
}

function isInStep(span: Span | undefined): boolean {
  return span !== undefined && (span.kind === "step" || isInStep(span.parent));
}

/**
 * Keeps a replay from sending an event, a signal or a message again. Code outside steps runs in every attempt, so what it
 * sends is recorded as "the nth with this content". What a step sends is not: a replay skips finished steps, and would
 * count differently. The record is the run's own, since the run may outlast a signal, or the runs of its events.
 */
export class Sent {
  readonly #run: Run;
  readonly #journal: Journal;
  readonly #database: Database;
  readonly #counts = new Map<string, number>();
  #earlier: Promise<Set<string>> | undefined;

  constructor(run: Run, journal: Journal, database: Database) {
    this.#run = run;
    this.#journal = journal;
    this.#database = database;
  }

  /** `span` is where the guest seems to have asked. That is a guess only while a step is running. */
  begin(content: string, span: Span): Sending {
    const running = this.#journal.runningSteps.map(({ position }) => `beside ${position}`);
    const isUndoing = this.#journal.errand?.undo !== undefined;
    // An undo's replay may get further than the run did, so only the undos themselves send.
    if (isUndoing || (running.length > 0 && isInStep(span))) {
      return {
        identity: undefined,
        admit: async () => (running.length > 0 ? [] : undefined),
        withdraw: () => undefined,
      };
    }
    const hash = createHash("sha256").update(content).digest("base64url");
    const identity = `${hash} ${this.#count(hash, 1)}`;
    // While steps run, it may really be from one of them. So it repeats only one that was sent beside the same step, or
    // beside none: a wrong guess must not drop it.
    const place = (where: string): string => `${identity} ${where}`;
    const marks = running.length > 0 ? running.map(place) : [identity];
    const repeats = running.length > 0 ? [identity, ...marks] : [identity, place("beside")];
    if (running.length > 0) marks.push(place("beside"));
    return {
      identity: running.length > 0 ? undefined : identity,
      admit: async () => {
        const earlier = await this.#readEarlier();
        if (repeats.some((mark) => earlier.has(mark))) return undefined;
        const rows = marks.filter((mark) => !earlier.has(mark)).map((mark) => ({ run: this.#run.id, identity: mark }));
        return insertRows(tablesOf(this.#run).sent, rows);
      },
      withdraw: () => void this.#count(hash, -1),
    };
  }

  #count(hash: string, by: number): number {
    const count = (this.#counts.get(hash) ?? 0) + by;
    this.#counts.set(hash, count);
    return count;
  }

  #readEarlier(): Promise<Set<string>> {
    const { id, attempt } = this.#run;
    const sql = `SELECT identity FROM ${tablesOf(this.#run).sent} WHERE run = $1`;
    const read = async (): Promise<{ identity: string }[]> => (attempt === 1 ? [] : this.#database.read(sql, [id]));
    this.#earlier ??= read().then((rows) => new Set(rows.map(({ identity }) => identity)));
    return this.#earlier;
  }
}
