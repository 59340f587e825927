import type { Maybe } from "../../../sdk/capabilities/web.ts";
import { ServiceError } from "../../../sdk/data/service.ts";
import { Cancellation } from "../../core/cancellation.ts";
import { type AskContext, queryError, type Rows, unreachable, type Value } from "../services/service.ts";
import { internalStatement, runCancellably, type Statement } from "./connection.ts";
import type { ConnectionPool, Lease } from "./pool.ts";

/** Refuses a statement that would deadlock on its own call's transaction. */
const OWN_TRANSACTION = "This request has a transaction open on the database: use its `tx`, or `ctx.tx`, for this";

/** Runs the calls' statements on one database, each call having one transaction at most. */
export class Sessions {
  readonly #pool: ConnectionPool;
  readonly #begin: Statement;
  readonly #open = new Map<number, OpenTransaction>();
  #lastId = 0;

  constructor(pool: ConnectionPool, begin: string) {
    this.#pool = pool;
    this.#begin = internalStatement(begin);
  }

  async run(ask: AskContext, within: Maybe<number>, statement: Statement, params: Value[]): Promise<Rows> {
    const { session, cancellation } = ask;
    if (typeof within === "number") return this.#transactionOf(session).run(within, statement, params, cancellation);
    const open = this.#open.get(session);
    if (open && (statement.kind !== "read" || open.alteredSchema)) throw queryError(OWN_TRANSACTION);
    const lease = await this.#pool.lease(statement.kind !== "read", ask);
    return runCancellably(lease.connection, statement, params, cancellation, true).finally(lease.release);
  }

  async begin(ask: AskContext, within: Maybe<number>): Promise<number> {
    const { session, cancellation } = ask;
    this.#lastId = (this.#lastId + 1) >>> 0;
    const id = this.#lastId;
    if (typeof within === "number") {
      await this.#transactionOf(session).nest(within, id, cancellation);
      return id;
    }
    if (this.#open.has(session)) throw queryError(OWN_TRANSACTION);
    const lease = await this.#pool.lease(true, ask);
    await runCancellably(lease.connection, this.#begin, [], cancellation).catch((error) => {
      lease.release();
      throw error;
    });
    this.#open.set(session, new OpenTransaction(lease, id));
    return id;
  }

  async commit({ session, cancellation }: AskContext, id: number): Promise<void> {
    await this.#transactionOf(session)
      .commit(id, cancellation)
      .finally(() => this.#forgetIfEnded(session));
  }

  async rollBack(session: number, id?: number, cancellation = new Cancellation()): Promise<void> {
    await this.#open.get(session)?.rollBack(id, cancellation);
    this.#forgetIfEnded(session);
  }

  #transactionOf(session: number): OpenTransaction {
    const open = this.#open.get(session);
    if (!open) throw transactionEnded();
    return open;
  }

  #forgetIfEnded(session: number): void {
    if (this.#open.get(session)?.ended) this.#open.delete(session);
  }
}

function transactionEnded(): Error {
  return queryError("The transaction has ended");
}

/**
 * One call's transaction, with its savepoints. After a statement fails, only a rollback is accepted. That is
 * PostgreSQL's rule, and it is applied to SQLite too.
 */
class OpenTransaction {
  /** It may hold locks that even a reader would wait for. */
  alteredSchema = false;
  readonly #lease: Lease;
  /** The transaction's id, then those of its open savepoints. */
  readonly #levels: number[];
  #failed = false;
  /** Whether it failed because its server went away. */
  #isLost = false;

  constructor(lease: Lease, id: number) {
    this.#lease = lease;
    this.#levels = [id];
  }

  get ended(): boolean {
    return this.#levels.length === 0;
  }

  async run(
    id: number,
    statement: Statement,
    params: Value[],
    cancellation: Cancellation,
    isLast = false,
  ): Promise<Rows> {
    if (!this.#levels.includes(id)) throw transactionEnded();
    if (id !== this.#levels.at(-1)) throw queryError("A transaction inside this one is still open: use its handle");
    if (this.#isLost) throw unreachable();
    if (this.#failed) throw queryError("A statement in this transaction has failed, so it can only be rolled back");
    const { connection } = this.#lease;
    if (connection.broken) throw unreachable();
    this.alteredSchema ||= statement.kind === "schema";
    try {
      return await runCancellably(connection, statement, params, cancellation, isLast);
    } catch (error) {
      this.#failed = true;
      this.#isLost = error instanceof ServiceError && error.code === "CONNECTION_ERROR";
      throw error;
    }
  }

  async nest(within: number, id: number, cancellation: Cancellation): Promise<void> {
    await this.run(within, internalStatement(`SAVEPOINT level${this.#levels.length}`), [], cancellation);
    this.#levels.push(id);
  }

  async commit(id: number, cancellation: Cancellation): Promise<void> {
    const depth = this.#levels.indexOf(id);
    try {
      await this.run(
        id,
        internalStatement(depth === 0 ? "COMMIT" : `RELEASE level${depth}`),
        [],
        cancellation,
        depth === 0,
      );
    } catch (error) {
      await this.rollBack(id, cancellation);
      throw error;
    }
    this.#leave(depth);
  }

  /** Rolls back to `id` or, without one, everything. Never rejects: if that fails, the connection is destroyed. */
  async rollBack(id: number | undefined, cancellation: Cancellation): Promise<void> {
    const depth = id === undefined ? 0 : this.#levels.indexOf(id);
    if (depth < 0 || this.ended) return;
    const { connection } = this.#lease;
    // A stopped guest's last statement comes by another port, and so may arrive behind its rollback.
    this.#levels.length = depth;
    try {
      for (const text of depth === 0 ? ["ROLLBACK"] : [`ROLLBACK TO level${depth}`, `RELEASE level${depth}`]) {
        await runCancellably(connection, internalStatement(text), [], cancellation, depth === 0);
      }
      this.#failed = false;
    } catch {
      this.#failed = true;
      await connection.destroy();
    }
    this.#leave(depth);
  }

  #leave(depth: number): void {
    this.#levels.length = depth;
    if (depth === 0) this.#lease.release();
  }
}
