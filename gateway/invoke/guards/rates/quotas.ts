import type { Database, Format, Statement } from "../../../store/index.ts";
import type { Log } from "../../../telemetry/log.ts";
import type { Window, WindowCount } from "./windows.ts";

export const QUOTAS_FORMAT: Format = {
  name: "quotas",
  migrations: () => ["CREATE TABLE quotas (owner text PRIMARY KEY, ends_at bigint NOT NULL, calls bigint NOT NULL)"],
};

/** Counts are saved this long after a call, so a killed gateway loses about that much. */
const SAVE_AFTER_MS = 1000;

const READ = "SELECT ends_at, calls FROM quotas WHERE owner = $1";
const ADD = `INSERT INTO quotas VALUES ($1, $2, $3) ON CONFLICT (owner) DO UPDATE
  SET calls = excluded.calls + CASE WHEN ends_at = excluded.ends_at THEN calls ELSE 0 END, ends_at = excluded.ends_at`;

/** One count for each tenant: read when the tenant is first called, kept in memory, and saved in batches. */
export class Quotas {
  readonly #database: Database;
  readonly #log: Log;
  readonly #windows = new Map<string, Promise<Window>>();
  readonly #unsaved = new Map<string, Window>();
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> = Promise.resolve();
  #isFailing = false;

  constructor(database: Database, log: Log) {
    this.#database = database;
    this.#log = log;
  }

  async count(owner: string, endsAt: number, limit: number): Promise<WindowCount> {
    const loading = this.#windows.get(owner) ?? this.#load(owner);
    this.#windows.set(owner, loading);
    const window = await loading;
    if (window.endsAt !== endsAt) Object.assign(window, { count: 0, endsAt, unsaved: 0 });
    if (window.count >= limit) return { count: window.count + 1, endsAt };
    window.unsaved++;
    this.#saveSoon(owner, window);
    return { count: ++window.count, endsAt };
  }

  async forget(owner: string): Promise<void> {
    await Promise.all([this.#windows.get(owner), this.#saving]);
    this.#windows.delete(owner);
    this.#unsaved.delete(owner);
    try {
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

  async #load(owner: string): Promise<Window> {
    const rows = await this.#database.read(READ, [owner]).catch((error) => this.#failed(error));
    return { count: Number(rows?.[0]?.calls ?? 0), endsAt: Number(rows?.[0]?.ends_at ?? 0), unsaved: 0 };
  }

  #saveSoon(owner: string, window: Window): void {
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
    try {
      await this.#database.write([
        ...additions,
        { sql: "DELETE FROM quotas WHERE ends_at <= $1", values: [Date.now()] },
      ]);
    } catch (error) {
      return this.#failed(error as Error);
    }
    this.#isFailing = false;
    for (const { owner, window, endsAt, unsaved } of batch) {
      if (window.endsAt === endsAt) window.unsaved -= unsaved;
      if (window.unsaved === 0) this.#unsaved.delete(owner);
    }
  }

  #failed({ message }: Error): undefined {
    if (!this.#isFailing) this.#log.error("Quotas are counted in memory alone: %s", message);
    this.#isFailing = true;
  }
}
