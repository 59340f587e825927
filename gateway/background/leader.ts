import { existsSync } from "node:fs";
import type { EmbeddedDatabase, Statement } from "../store/index.ts";
import type { Log } from "../telemetry/log.ts";
import { PLATFORM_TABLES, type Tables, TENANT_TABLES } from "./store/run.ts";

/** How soon a gateway notices that another on its data folder has queued a run, or has gone. */
export const PEER_POLL_MS = 500;

/**
 * Of the gateways on one data folder, the leader is the one that attempts runs and fires schedules. It holds the
 * store's lock until it has handed its runs back, or dies. So a run that a new leader finds running has no attempt.
 */
export class Leader {
  readonly #database: EmbeddedDatabase;
  readonly #log: Log;
  readonly #hasSchedules: boolean;
  #role: "unknown" | "follower" | "leader" = "unknown";
  #asking: Promise<boolean> | undefined;

  constructor(database: EmbeddedDatabase, log: Log, hasSchedules: boolean) {
    this.#database = database;
    this.#log = log;
    this.#hasSchedules = hasSchedules;
  }

  /** Becomes the leader if there is none, and gives whether this gateway is it. With nothing to do, it makes no file. */
  async tryToLead(): Promise<boolean> {
    if (this.#role === "leader" && this.#database.isLocked) return true;
    if (!this.#hasSchedules && !existsSync(this.#database.file)) return false;
    this.#asking ??= this.#takeOver().finally(() => {
      this.#asking = undefined;
    });
    return this.#asking;
  }

  async #takeOver(): Promise<boolean> {
    if (!(await this.#database.lock())) {
      if (this.#role !== "follower") {
        this.#log.info("Another gateway uses this data folder, and has its runs and schedules until it stops");
      }
      this.#role = "follower";
      return false;
    }
    // A leader whose store's thread was replaced locks again, and the running runs are still its own.
    if (this.#role === "leader") return true;
    const requeue = ({ runs }: Tables): Statement => ({
      sql: `UPDATE ${runs} SET status = 'queued' WHERE status = 'running'`,
    });
    await this.#database.write([PLATFORM_TABLES, TENANT_TABLES].map(requeue));
    if (this.#role === "follower") this.#log.info("Took over the runs and schedules of this data folder");
    this.#role = "leader";
    return true;
  }
}
