import { LRUCache } from "lru-cache";
import type { Maybe } from "../../../sdk/capabilities/web.ts";
import type { Definition } from "../services/messages.ts";
import type { ReportWaits } from "../services/queue.ts";
import {
  ANSWER_WITHIN_MS,
  type AskContext,
  type Rows,
  type Service,
  unreachable,
  type Value,
} from "../services/service.ts";
import type { DatabaseConnection, Engine, Statement } from "./connection.ts";
import { migrate, readMigrations } from "./migrate.ts";
import { ConnectionPool } from "./pool.ts";
import { Sessions } from "./sessions.ts";
import type { Shortcut } from "./sqlite/shortcut.ts";
import { checkParameters, compileStatement } from "./statement.ts";

const MAX_KNOWN_STATEMENTS = 1000;
const MAX_KNOWN_CHARS = 4 * 1024 * 1024;

export interface QueryAnswer extends Rows {
  /** Lets the asking thread run this statement by itself from now on. */
  shortcut?: Shortcut & { sql: string };
}

interface CachedStatement extends Statement {
  /** Whether to look for a shortcut. That is done from its second run on, until it is found to have none. */
  shortcut: "unseen" | "possible" | "none";
}

async function openEngine({ url, dataDir }: Definition): Promise<Engine> {
  if (url) return (await import("./postgres.ts")).postgresEngine(url);
  return (await import("./sqlite/connection.ts")).sqliteEngine(dataDir);
}

export async function openDatabase(
  definition: Definition,
  note: (message: string) => void,
  reportWaits: ReportWaits,
): Promise<Service> {
  const engine = await openEngine(definition);
  const pool = new ConnectionPool(engine, reportWaits);
  const sessions = new Sessions(pool, engine.begin);
  const known = new LRUCache<string, CachedStatement>({
    max: MAX_KNOWN_STATEMENTS,
    maxSize: MAX_KNOWN_CHARS,
    sizeCalculation: (_, sql) => sql.length,
    memoMethod: (sql) => ({ ...compileStatement(sql, engine.dialect), shortcut: "unseen" }),
  });
  /** For migrations, and then for a server's checks, which must not queue behind guests. */
  let spare: DatabaseConnection | undefined;
  let isReadOnly = false;

  async function findShortcut(statement: CachedStatement, ask: AskContext): Promise<Shortcut | undefined> {
    if (engine.dialect !== "sqlite" || statement.kind !== "read" || statement.shortcut === "none") return undefined;
    if (statement.shortcut === "unseen") {
      statement.shortcut = "possible";
      return undefined;
    }
    // The statement has run, so its answer neither waits for a connection nor fails for lack of one.
    if (pool.isBusyFor(ask)) return undefined;
    const { connection, release } = await pool.lease(false, ask);
    const shortcut = await connection.findShortcut?.(statement).finally(release);
    if (!shortcut) statement.shortcut = "none";
    return shortcut;
  }

  const methods: Service["methods"] = {
    async query(ask, within: Maybe<number>, sql: string, params: Value[]): Promise<QueryAnswer> {
      const statement = known.memo(sql);
      checkParameters(statement.parameters, params);
      const rows = await sessions.run(ask, within, statement, params);
      if (statement.kind === "schema") known.clear();
      const shortcut = typeof within === "number" ? undefined : await findShortcut(statement, ask);
      return shortcut ? { ...rows, shortcut: { ...shortcut, sql } } : rows;
    },
    begin: (ask, within: Maybe<number>) => sessions.begin(ask, within),
    commit: (ask, id: number) => sessions.commit(ask, id),
    rollback: (ask, id: number) => sessions.rollBack(ask.session, id, ask.cancellation),
  };

  async function close(): Promise<void> {
    await Promise.all([pool.clear(), spare?.destroy()]);
  }

  async function prepare(): Promise<void> {
    await close();
    const migrations = await readMigrations(definition.migrationsDir, engine.dialect);
    spare = await engine.connect();
    await migrate(spare, engine, definition.name, migrations, note);
    await (definition.url ? check() : spare.destroy());
  }

  async function check(): Promise<void> {
    pool.trim();
    if (!definition.url) return;
    // A server may end a connection, as for an idle timeout, and still be up.
    if (!spare || spare.broken) spare = await engine.connect();
    const timer = setTimeout(() => spare?.destroy(), ANSWER_WITHIN_MS);
    try {
      isReadOnly = !!(await spare.isReadOnly?.());
    } catch (error) {
      throw unreachable(error);
    } finally {
      clearTimeout(timer);
    }
  }

  return {
    methods,
    prepare,
    check,
    isReadOnly: () => isReadOnly,
    close,
    end: (session) => void sessions.rollBack(session),
  };
}
