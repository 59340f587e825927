/** What each database engine offers. */

import type { Dialect } from "../../../sdk/data/types.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Rows, Value } from "../services/interfaces.ts";
import { unreachable } from "../services/service.ts";
import type { Shortcut } from "./sqlite/shortcut.ts";

/** One statement, in its engine's own form. */
export interface Statement {
  text: string;
  /** `schema` stands for everything that is not plain reading or writing of rows. */
  kind: "read" | "write" | "schema";
  parameters: number;
}

/** A connection to a module's database. It runs one statement at a time. */
export interface DatabaseConnection {
  /** Whether it has closed, which also ended its transaction. */
  readonly broken: boolean;
  run(statement: Statement, params: Value[]): Promise<Rows>;
  /** Clears the session state that its last user left. Rejects if the connection must not be reused. */
  reset(): Promise<void>;
  /** Closes it, and stops any running statement. Never rejects. */
  destroy(): Promise<void>;
  findShortcut?(statement: Statement): Promise<Shortcut | undefined>;
}

export interface Engine {
  dialect: Dialect;
  maxConnections: number;
  /** Fewer than the connections, so that a read never waits for a transaction to end. */
  maxWriters: number;
  begin: string;
  connect(): Promise<DatabaseConnection>;
}

/** The grace period of a cancelled statement. Most end within it, and their connection need not be destroyed. */
const CANCEL_AFTER_MS = 100;

/** A statement of the gateway's own. */
export function own(text: string, kind: Statement["kind"] = "read"): Statement {
  return { text, kind, parameters: 0 };
}

export async function runCancellably(
  connection: DatabaseConnection,
  statement: Statement,
  params: Value[],
  cancellation: Cancellation,
): Promise<Rows> {
  if (cancellation.cancelled) throw unreachable();
  let timer: NodeJS.Timeout | undefined;
  const cancel = (): void => {
    timer = setTimeout(() => connection.destroy(), CANCEL_AFTER_MS);
  };
  cancellation.on(cancel);
  try {
    return await connection.run(statement, params);
  } finally {
    cancellation.off(cancel);
    clearTimeout(timer);
  }
}
