/** The gateway's own use of modules' databases: by itself, or inside a guest's transaction. */

import { ServiceError, toServiceError } from "../../../sdk/data/service.ts";
import type { Dialect } from "../../../sdk/data/types.ts";
import { pack, unpack } from "../../core/bytes.ts";
import type { Invocation } from "../../invoke/invocation.ts";
import type { ServiceAnswer } from "../../sandbox/protocol.ts";
import type { Definition, ServiceCall } from "./messages.ts";
import type { Rows } from "./service.ts";

type AskService = (question: ServiceCall) => Promise<ServiceAnswer>;

export interface ServiceDatabase {
  name: string;
  dialect: Dialect;
  /** Gives the first column, as text. Rejects with a `ServiceError`. */
  query(sql: string, ...params: string[]): Promise<string[]>;
}

/** Something of the gateway's that is committed with a module's transaction, or not at all. */
export interface CommitHook {
  /** The transaction's last statements. If it rejects, the transaction is rolled back and its commit fails. */
  write(transaction: ServiceDatabase): Promise<void>;
  committed(service: string): void;
}

interface Transaction {
  id: number;
  hooks: CommitHook[];
}

export class Databases {
  /** Outside any transaction. */
  readonly all: ServiceDatabase[];
  /** Each call's outermost transactions, by service. */
  readonly #open = new WeakMap<Invocation, Map<string, Transaction>>();
  /** How many more commits each hook needs. One whose transaction is rolled back never gets to its last. */
  readonly #needed = new WeakMap<CommitHook, number>();

  constructor(definitions: Definition[], ask: AskService) {
    this.all = definitions
      .filter(({ kind }) => kind === "database")
      .map(({ name, url }) => ({ name, dialect: url ? "postgres" : "sqlite", query: querying(name, null, ask) }));
  }

  /** The hook runs in the last of the call's open transactions to commit, if all of them do. False if it has none. */
  attach(invocation: Invocation, hook: CommitHook): boolean {
    const transactions = [...(this.#open.get(invocation)?.values() ?? [])];
    for (const { hooks } of transactions) hooks.push(hook);
    this.#needed.set(hook, transactions.length);
    return transactions.length > 0;
  }

  /** Passes on a question of a call that uses transactions, and notes where they begin and end. */
  async follow(invocation: Invocation, question: ServiceCall, ask: AskService): Promise<ServiceAnswer> {
    const { service, method } = question;
    const open = this.#open.get(invocation) ?? new Map<string, Transaction>();
    this.#open.set(invocation, open);
    const transaction = open.get(service);
    if (!transaction && method === "begin") {
      const answer = await ask(question);
      if (!("code" in answer)) open.set(service, { id: unpack(answer.body), hooks: [] });
      return answer;
    }
    const mayEnd = transaction && (method === "commit" || method === "rollback");
    if (!mayEnd || unpack<unknown[]>(question.body)[0] !== transaction.id) return ask(question);
    open.delete(service);
    return method === "commit" ? this.#commit(transaction, question, ask) : ask(question);
  }

  async #commit({ id, hooks }: Transaction, commit: ServiceCall, ask: AskService): Promise<ServiceAnswer> {
    const { service } = commit;
    const database = this.all.find(({ name }) => name === service) as ServiceDatabase;
    const due = hooks.filter((hook) => this.#needed.get(hook) === 1);
    try {
      for (const hook of due) await hook.write({ ...database, query: querying(service, id, ask) });
    } catch (thrown) {
      if (!(thrown instanceof ServiceError)) throw thrown;
      await ask({ ...commit, method: "rollback" });
      return { code: thrown.code, detail: thrown.message };
    }
    const answer = await ask(commit);
    if ("code" in answer) return answer;
    for (const hook of hooks) this.#needed.set(hook, (this.#needed.get(hook) as number) - 1);
    for (const hook of due) hook.committed(service);
    return answer;
  }
}

function querying(service: string, within: number | null, ask: AskService): ServiceDatabase["query"] {
  return async (sql, ...texts) => {
    const params = texts.map((val) => ({ tag: "text", val }));
    const answer = await ask({ service, method: "query", body: pack([within, sql, params]) });
    if ("code" in answer) throw toServiceError(answer);
    return unpack<Rows>(answer.body).rows.map(([first]) => (first && "val" in first ? String(first.val) : ""));
  };
}
