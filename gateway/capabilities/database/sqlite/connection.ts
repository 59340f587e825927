import { fork } from "node:child_process";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { ServiceError } from "../../../../sdk/data/service.ts";
import { type Failure, queryError, type Rows, type Value } from "../../services/service.ts";
import type { DatabaseConnection, Engine, Statement } from "../connection.ts";
import type { Shortcut } from "./shortcut.ts";

const STOPPED = "SQLite stopped: the statement took too much memory, or gave text that is not UTF-8";

/** What the services' thread asks of a SQLite process. Each request gets one reply. */
export type SqliteRequest =
  | { type: "open"; path: string }
  | { type: "run"; statement: Statement; params: Value[] }
  | { type: "findShortcut"; statement: Statement }
  | { type: "hasTemporary" };

/** `mustClose`: a statement was left unfinished, and libsql has no way to reset it. */
export type SqliteReply = { result: unknown } | { failure: Failure; mustClose: boolean };

/** A connection in a process of its own. The write-ahead log makes it safe to kill at any moment. */
class SqliteConnection implements DatabaseConnection {
  broken = false;
  readonly #child = fork(new URL("./process.js", import.meta.url), {
    serialization: "advanced",
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    execArgv: [],
    env: {},
  });
  readonly #exited: Promise<void>;
  #settle: ((reply: SqliteReply) => void) | undefined;
  #mayHaveTemporary = false;

  constructor() {
    this.#child.on("message", (reply: SqliteReply) => this.#settle?.(reply));
    this.#exited = new Promise((resolve) => {
      const end = (message: string): void => {
        this.broken = true;
        this.#settle?.({ failure: { code: "QUERY_ERROR", message }, mustClose: true });
        resolve();
      };
      this.#child.on("exit", () => end(STOPPED)).on("error", ({ message }) => end(`SQLite cannot run: ${message}`));
    });
  }

  async open(path: string): Promise<this> {
    await this.#request({ type: "open", path }).catch(async (error) => {
      await this.destroy();
      throw error;
    });
    return this;
  }

  run(statement: Statement, params: Value[]): Promise<Rows> {
    this.#mayHaveTemporary ||= statement.kind === "schema";
    return this.#request({ type: "run", statement, params });
  }

  /** A statement that cannot be explained has none. */
  findShortcut(statement: Statement): Promise<Shortcut | undefined> {
    return this.#request<Shortcut | undefined>({ type: "findShortcut", statement }).catch(() => undefined);
  }

  /** A guest cannot run PRAGMA or ATTACH, so temporary tables, views and triggers are all that it can leave. */
  async reset(): Promise<void> {
    if (!this.#mayHaveTemporary) return;
    this.#mayHaveTemporary = false;
    if (await this.#request({ type: "hasTemporary" })) throw new Error("The connection has temporary objects");
  }

  /** Kills a busy process. An idle one closes its file cleanly, which checkpoints the write-ahead log. */
  destroy(): Promise<void> {
    this.broken = true;
    if (this.#settle) this.#child.kill("SIGKILL");
    else if (this.#child.connected) this.#child.disconnect();
    return this.#exited;
  }

  async #request<Result>(request: SqliteRequest): Promise<Result> {
    if (this.broken) throw queryError(STOPPED);
    const reply = await new Promise<SqliteReply>((resolve) => {
      this.#settle = resolve;
      this.#child.send(request);
    });
    if ("failure" in reply && reply.mustClose) await this.destroy();
    this.#settle = undefined;
    if ("result" in reply) return reply.result as Result;
    throw new ServiceError(reply.failure.code, reply.failure.message, reply.failure.violation ?? undefined);
  }
}

export function sqliteEngine(dir: string): Engine {
  async function connect(): Promise<DatabaseConnection> {
    await mkdir(dir, { recursive: true, mode: 0o700 });
    return new SqliteConnection().open(join(dir, "database.sqlite"));
  }
  return { dialect: "sqlite", maxConnections: 4, maxWriters: 1, begin: "BEGIN IMMEDIATE", connect };
}
