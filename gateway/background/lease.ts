import type { Submission } from "../../sdk/pages/types.ts";
import { Cancellation } from "../core/cancellation.ts";
import type { Database, Statement } from "../store/index.ts";
import { type Run, tablesOf } from "./store/run.ts";

/** How soon an attempt learns that another gateway has cancelled its run or taken it over. */
const WATCH_MS = 1000;

/** True while the attempt numbered `$2` still has the run `$1`. */
export const IS_HELD = "id = $1 AND attempt = $2 AND status = 'running'";

/**
 * Why an attempt was stopped. `paused`: all its steps wait for a later attempt. `lost`: the run was cancelled or taken
 * over. `unstored`: a write to the store failed, so the attempt is repeated.
 */
export type Interruption = "paused" | "lost" | "unstored";

type Prepare<Refusal extends string = string> = () => Statement<Refusal>[] | Promise<Statement<Refusal>[]>;

/** A submission for the `validate` of the page at `position`, and what has come of that. */
export interface PageCheck {
  readonly position: number;
  readonly submission: Submission;
  isAnswered?: boolean;
  /** As JSON. Undefined if it threw. */
  returned?: string | undefined;
}

interface LeaseParts {
  database: Database;
  logError(error: unknown): void;
}

/** An attempt's lease on its run. Every write checks it, so a gateway that has lost the run can change nothing. */
export class Lease {
  readonly run: Run;
  readonly cancellation = new Cancellation();
  /** Why the attempt was stopped from outside its script. */
  interruption: Interruption | undefined;
  /** The gateway is shutting down, so no further step begins. */
  isRecalled = false;
  /** Stores the script's bundle and gives its hash. The first write ties the run to it. */
  keepVersion: (() => Promise<string>) | undefined;

  /** Whether this attempt has begun a wait. */
  hasWaits = false;
  /** Only a `ReplayLease` has one. */
  readonly check: PageCheck | undefined;

  readonly #database: Database;
  readonly #logError: (error: unknown) => void;
  readonly #waiting: Prepare[] = [];
  readonly #watcher: NodeJS.Timeout;
  #lastWrite = Promise.resolve();
  #isClosed = false;

  constructor(run: Run, { database, logError }: LeaseParts) {
    this.run = run;
    this.#database = database;
    this.#logError = logError;
    this.#watcher = setInterval(() => this.#watch().catch(logError), WATCH_MS).unref();
  }

  interrupt(why: Interruption): void {
    this.interruption ??= why;
    this.cancellation.cancel();
  }

  /** Cancels the attempt at the end of a shutdown. If its script has already answered, that answer is kept. */
  recall(): void {
    this.isRecalled = true;
    this.cancellation.cancel();
  }

  /**
   * Queues a write. Writes keep their order, and those that wait share a transaction, so a run uses one connection
   * however many steps end at once. Never rejects: a failure stops the attempt, so the script cannot go on as if it had
   * written.
   */
  write(prepare: Prepare): Promise<void> {
    if (!this.#isClosed && this.#waiting.push(prepare) === 1) {
      this.#enqueue(async () => (await Promise.all(this.#waiting.splice(0).map((each) => each()))).flat());
    }
    return this.#lastWrite;
  }

  /** As `write`, for statements with conditions, which get a transaction of their own. Gives why it stored nothing. */
  async writeIf<Refusal extends string>(prepare: Prepare<Refusal>): Promise<Refusal | Interruption | undefined> {
    return this.#isClosed ? "lost" : (this.#enqueue(prepare) as Promise<Refusal | undefined>);
  }

  /** Takes no more writes, and waits for those under way. */
  close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#watcher);
    return this.#lastWrite;
  }

  /** The hash of the script version that the run is tied to, stored by now. Null for a module's run. */
  async version(): Promise<string | null> {
    return this.run.version ?? (await this.keepVersion?.()) ?? null;
  }

  #enqueue(prepare: Prepare): Promise<string | undefined> {
    const outcome = this.#lastWrite
      .then(async () => this.#commit(await prepare()))
      .catch((error) => {
        this.#logError(error);
        this.interrupt("unstored");
        return "unstored";
      });
    this.#lastWrite = outcome.then(() => undefined);
    return outcome;
  }

  async #commit(statements: Statement<string>[]): Promise<string | undefined> {
    if (statements.length === 0) return undefined;
    const version = await this.version();
    // An update and not a read, since in PostgreSQL its lock keeps a takeover out until this write is over.
    const sql = `UPDATE ${tablesOf(this.run).runs} SET version = $3 WHERE ${IS_HELD}`;
    const proof = { sql, values: [this.run.id, this.run.attempt, version], orElse: "lost" };
    const written = await this.#database.write([proof, ...statements]);
    if (written === "lost") this.interrupt("lost");
    return typeof written === "string" ? written : undefined;
  }

  async #watch(): Promise<void> {
    const sql = `SELECT 1 FROM ${tablesOf(this.run).runs} WHERE ${IS_HELD}`;
    const held = await this.#database.read(sql, [this.run.id, this.run.attempt]);
    if (held.length === 0 && !this.#isClosed) this.interrupt("lost");
  }
}

/** The lease of a replay that only runs a page's `validate`. It is closed from the start, so the replay stores nothing. */
export class ReplayLease extends Lease {
  override readonly check: PageCheck;

  constructor(run: Run, parts: LeaseParts, check: PageCheck) {
    super({ ...run, attempt: run.attempt + 1 }, parts);
    this.check = check;
    void this.close();
  }
}
