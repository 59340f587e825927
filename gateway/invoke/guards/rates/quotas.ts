import { now } from "../../../core/clock.ts";
import type { Database, Format, Statement } from "../../../store/index.ts";
import type { Log } from "../../../telemetry/log.ts";
import type { Window, WindowCount } from "./windows.ts";

export const QUOTAS_FORMAT: Format = {
  name: "quotas",
  migrations: () => ["CREATE TABLE quotas (owner text PRIMARY KEY, ends_at bigint NOT NULL, calls bigint NOT NULL)"],
};

/**
 * Counts are saved this long after a call, so a killed gateway loses about that much. Another gateway on the data folder
 * learns of them within as long again.
 */
const SAVE_AFTER_MS = 1000;

const READ = "SELECT calls FROM quotas WHERE owner = $1 AND ends_at = $2";
const ADD = `INSERT INTO quotas VALUES ($1, $2, $3) ON CONFLICT (owner) DO UPDATE
  SET calls = excluded.calls + CASE WHEN ends_at = excluded.ends_at THEN calls ELSE 0 END, ends_at = excluded.ends_at
  RETURNING calls`;

interface Quota extends Window {
  /** When the stored count was last asked for, by the monotonic clock. */
  readAt: number;
  /** The last such read. Calls wait for it. */
  reading?: Promise<void>;
}

/** One count for each tenant: kept in memory, saved in batches, and brought up to what other gateways have saved. */
export class Quotas {
  readonly #database: Database;
  readonly #log: Log;
  readonly #windows = new Map<string, Quota>();
  readonly #unsaved = new Map<string, Quota>();
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> = Promise.resolve();
  #isFailing = false;

  constructor(database: Database, log: Log) {
    this.#database = database;
    this.#log = log;
  }

  async count(owner: string, endsAt: number, limit: number): Promise<WindowCount> {
    let window = this.#windows.get(owner);
    if (window?.endsAt !== endsAt) {
      window = { count: 0, endsAt, unsaved: 0, readAt: Number.NEGATIVE_INFINITY };
      this.#windows.set(owner, window);
    }
    // While there are calls to save, saving them gives the stored count.
    if (window.unsaved === 0 && window.count < limit && now() - window.readAt >= SAVE_AFTER_MS) {
      window.readAt = now();
      window.reading = this.#read(owner, window);
    }
    await window.reading;
    if (window.count >= limit) return { count: window.count + 1, endsAt };
    window.unsaved++;
    this.#saveSoon(owner, window);
    return { count: ++window.count, endsAt };
  }

  async forget(owner: string): Promise<void> {
    await Promise.all([this.#windows.get(owner)?.reading, this.#saving]);
    this.#windows.delete(owner);
    this.#unsaved.delete(owner);
    try {
      // Reading first makes no file where no quota was ever counted.
      const stored = await this.#database.read("SELECT 1 FROM quotas WHERE owner = $1", [owner]);
      if (stored.length > 0)
        await this.#database.write([{ sql: "DELETE FROM quotas WHERE owner = $1", values: [owner] }]);
    } catch (error) {
      this.#failed(error as Error);
    }
  }

  async close(): Promise<void> {
    await this.#saving;
    // Before the last save: if the timer fired during it, the same calls would be added twice.
    clearTimeout(this.#timer);
    await this.#save();
    await this.#database.close();
  }

  async #read(owner: string, window: Quota): Promise<void> {
    const rows = await this.#database.read(READ, [owner, window.endsAt]).catch((error) => this.#failed(error));
    window.count = Math.max(window.count, Number(rows?.[0]?.calls ?? 0));
  }

  #saveSoon(owner: string, window: Quota): void {
    this.#unsaved.set(owner, window);
    this.#timer ??= setTimeout(async () => {
      this.#saving = this.#save();
      await this.#saving;
      this.#timer = undefined;
      const [next] = this.#unsaved;
      if (next) this.#saveSoon(...next);
    }, SAVE_AFTER_MS).unref();
  }

  /** What cannot be written stays unsaved, for the next time. */
  async #save(): Promise<void> {
    const batch = [...this.#unsaved].map(([owner, window]) => ({ owner, window, ...window }));
    if (batch.length === 0) return;
    const additions = batch.map(
      ({ owner, endsAt, unsaved }): Statement => ({ sql: ADD, values: [owner, endsAt, unsaved] }),
    );
    const expiry = { sql: "DELETE FROM quotas WHERE ends_at <= $1", values: [Date.now()] };
    const totals = await this.#database.write([...additions, expiry]).catch((error) => this.#failed(error));
    if (!totals) return;
    this.#isFailing = false;
    for (const [index, { owner, window, unsaved }] of batch.entries()) {
      window.unsaved -= unsaved;
      window.count = Math.max(window.count, Number(totals[index]?.[0]?.calls) + window.unsaved);
      window.readAt = now();
      if (this.#unsaved.get(owner)?.unsaved === 0) this.#unsaved.delete(owner);
    }
  }

  #failed({ message }: Error): undefined {
    if (!this.#isFailing) this.#log.error("Quotas are counted in memory alone: %s", message);
    this.#isFailing = true;
  }
}
