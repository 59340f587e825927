import type { Maybe } from "../../../sdk/capabilities/web.ts";
import type { Rows, Value } from "../../../sdk/data/host.ts";
import { Cancellation } from "../../core/cancellation.ts";
import { type Ask, queryError } from "../services/service.ts";
import { own, runCancellably, type Statement } from "./connection.ts";
import type { ConnectionPool } from "./pool.ts";
import { OpenTransaction, transactionEnded } from "./transaction.ts";

/** A call that waited for its own transaction would wait for ever. */
const OWN_TRANSACTION = "This request has a transaction open on the database: use its `tx`, or `ctx.tx`, for this";

/** Runs the calls' statements on one database, each call having one transaction at most. */
export class Sessions {
  readonly #pool: ConnectionPool;
  readonly #begin: Statement;
  readonly #open = new Map<number, OpenTransaction>();
  #lastId = 0;

  constructor(pool: ConnectionPool, begin: string) {
    this.#pool = pool;
    this.#begin = own(begin);
  }

  async run(
    { session, cancellation }: Ask,
    within: Maybe<number>,
    statement: Statement,
    params: Value[],
  ): Promise<Rows> {
    if (typeof within === "number") return this.#transactionOf(session).run(within, statement, params, cancellation);
    const open = this.#open.get(session);
    if (open && (statement.kind !== "read" || open.alteredSchema)) throw queryError(OWN_TRANSACTION);
    const lease = await this.#pool.lease(statement.kind !== "read", cancellation);
    return runCancellably(lease.connection, statement, params, cancellation).finally(lease.release);
  }

  async begin({ session, cancellation }: Ask, within: Maybe<number>): Promise<number> {
    this.#lastId = (this.#lastId + 1) >>> 0;
    const id = this.#lastId;
    if (typeof within === "number") {
      await this.#transactionOf(session).nest(within, id, cancellation);
      return id;
    }
    if (this.#open.has(session)) throw queryError(OWN_TRANSACTION);
    const lease = await this.#pool.lease(true, cancellation);
    await runCancellably(lease.connection, this.#begin, [], cancellation).catch((error) => {
      lease.release();
      throw error;
    });
    this.#open.set(session, new OpenTransaction(lease, id));
    return id;
  }

  async commit({ session, cancellation }: Ask, id: number): Promise<void> {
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
