/** The gateway's own use of modules' databases: by itself, or as a rider on a module's transaction. */

import type { Rows } from "../../../sdk/data/host.ts";
import { ServiceError } from "../../../sdk/data/service.ts";
import type { Dialect } from "../../../sdk/data/types.ts";
import { pack, unpack } from "../../core/parcel.ts";
import type { Invocation } from "../../invoke/operation.ts";
import type { Definition, ServiceAnswer, ServiceQuestion } from "./messages.ts";

type Ask = (question: ServiceQuestion) => Promise<ServiceAnswer>;

export interface ServiceDatabase {
  name: string;
  dialect: Dialect;
  /** Gives the first column, as text. Rejects with a `ServiceError`. */
  query(sql: string, ...params: string[]): Promise<string[]>;
}

/** Something of the gateway's that is committed with a module's transaction, or not at all. */
export interface Rider {
  /** The transaction's last statements. If it rejects, the transaction is rolled back and its commit fails. */
  write(transaction: ServiceDatabase): Promise<void>;
  committed(service: string): void;
}

interface Transaction {
  id: number;
  riders: Rider[];
}

export class Databases {
  /** Outside any transaction. */
  readonly all: ServiceDatabase[];
  /** Each call's outermost transactions, by service. */
  readonly #open = new WeakMap<Invocation, Map<string, Transaction>>();
  /** How many more commits each rider needs. One whose transaction is rolled back never gets to its last. */
  readonly #needed = new WeakMap<Rider, number>();

  constructor(definitions: Definition[], ask: Ask) {
    this.all = definitions
      .filter(({ kind }) => kind === "database")
      .map(({ name, url }) => ({ name, dialect: url ? "postgres" : "sqlite", query: querying(name, null, ask) }));
  }

  /** The rider needs every transaction that the call has open to commit, and rides on the last. False if it has none. */
  attach(invocation: Invocation, rider: Rider): boolean {
    const transactions = [...(this.#open.get(invocation)?.values() ?? [])];
    for (const { riders } of transactions) riders.push(rider);
    this.#needed.set(rider, transactions.length);
    return transactions.length > 0;
  }

  /** Passes on a question of a call that uses transactions, and notes where they begin and end. */
  async follow(invocation: Invocation, question: ServiceQuestion, ask: Ask): Promise<ServiceAnswer> {
    const { service, method } = question;
    const open = this.#open.get(invocation) ?? new Map<string, Transaction>();
    this.#open.set(invocation, open);
    const transaction = open.get(service);
    if (!transaction && method === "begin") {
      const answer = await ask(question);
      if (!("failure" in answer)) open.set(service, { id: unpack(answer), riders: [] });
      return answer;
    }
    const mayEnd = transaction && (method === "commit" || method === "rollback");
    if (!mayEnd || unpack<unknown[]>(question)[0] !== transaction.id) return ask(question);
    open.delete(service);
    return method === "commit" ? this.#commit(transaction, question, ask) : ask(question);
  }

  async #commit({ id, riders }: Transaction, commit: ServiceQuestion, ask: Ask): Promise<ServiceAnswer> {
    const { service } = commit;
    const database = this.all.find(({ name }) => name === service) as ServiceDatabase;
    const boarding = riders.filter((rider) => this.#needed.get(rider) === 1);
    try {
      for (const rider of boarding) await rider.write({ ...database, query: querying(service, id, ask) });
    } catch (thrown) {
      if (!(thrown instanceof ServiceError)) throw thrown;
      await ask({ ...commit, method: "rollback" });
      return { failure: { code: thrown.code, message: thrown.message } };
    }
    const answer = await ask(commit);
    if ("failure" in answer) return answer;
    for (const rider of riders) this.#needed.set(rider, (this.#needed.get(rider) as number) - 1);
    for (const rider of boarding) rider.committed(service);
    return answer;
  }
}

function querying(service: string, within: number | null, ask: Ask): ServiceDatabase["query"] {
  return async (sql, ...texts) => {
    const params = texts.map((val) => ({ tag: "text", val }));
    const answer = await ask({ kind: "database", service, method: "query", ...pack([within, sql, params]) });
    if ("failure" in answer) throw new ServiceError(answer.failure.code, answer.failure.message);
    return unpack<Rows>(answer).rows.map(([first]) => (first && "val" in first ? String(first.val) : ""));
  };
}
