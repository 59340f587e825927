import type { Emission } from "../../capabilities/events/index.ts";
import type { ServiceDatabase } from "../../capabilities/services/databases.ts";
import { placeholders } from "../../store/sql.ts";
import type { Parent } from "../events.ts";

/** Of each row. Those of another format are left for the gateways that read it. */
const FORMAT = "1";
const PAGE = 500;

const CREATE = `CREATE TABLE IF NOT EXISTS mik_outbox (
  id TEXT PRIMARY KEY, service TEXT NOT NULL, format TEXT NOT NULL, letter TEXT NOT NULL)`;
const FIND_TABLE = {
  sqlite: "SELECT 1 FROM sqlite_schema WHERE name = 'mik_outbox'",
  postgres: "SELECT 1 WHERE to_regclass('mik_outbox') IS NOT NULL",
};
/** In PostgreSQL, two transactions that make the same table collide. The number spells "miko". */
const CREATION_LOCK = "SELECT 1 FROM pg_advisory_xact_lock(1835625327)";

/** An event that waits in a module's database. */
export interface Letter extends Emission {
  /** Sorts by age. */
  id: string;
  parent?: Parent;
}

/** The table `mik_outbox` of one service. The first transaction that emits makes it. */
export class OutboxTable {
  readonly #database: ServiceDatabase;
  /** Learnt outside transactions only, since one that made the table may yet roll back. */
  #exists = false;

  constructor(database: ServiceDatabase) {
    this.#database = database;
  }

  async insert({ name, dialect, query }: ServiceDatabase, letter: Letter): Promise<void> {
    // Looking first spares the right to make tables, where an operator has made this one.
    if (!this.#exists && (await query(FIND_TABLE[dialect])).length === 0) {
      if (dialect === "postgres") await query(CREATION_LOCK);
      await query(CREATE);
    }
    await query("INSERT INTO mik_outbox VALUES ($1, $2, $3, $4)", letter.id, name, FORMAT, JSON.stringify(letter));
  }

  /** The ids that sort before `limit`, oldest first. */
  async *idsBefore(limit: string): AsyncGenerator<string> {
    const { name, dialect, query } = this.#database;
    this.#exists = (await query(FIND_TABLE[dialect])).length > 0;
    if (!this.#exists) return;
    const sql = `SELECT id FROM mik_outbox WHERE service = $1 AND format = $2 AND id > $3 AND id < $4
      ORDER BY id LIMIT ${PAGE}`;
    for (let after: string | undefined = ""; after !== undefined; ) {
      const ids = await query(sql, name, FORMAT, after, limit);
      yield* ids;
      after = ids[PAGE - 1];
    }
  }

  /** Undefined if another gateway has removed it. */
  async read(id: string): Promise<Letter | undefined> {
    const [json] = await this.#database.query("SELECT letter FROM mik_outbox WHERE id = $1", id);
    return json === undefined ? undefined : JSON.parse(json);
  }

  async remove(ids: string[]): Promise<void> {
    for (let from = 0; from < ids.length; from += PAGE) {
      const page = ids.slice(from, from + PAGE);
      await this.#database.query(`DELETE FROM mik_outbox WHERE id IN (${placeholders(page.length)})`, ...page);
    }
  }
}
