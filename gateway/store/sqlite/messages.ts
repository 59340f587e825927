/** Everything that crosses between the HTTP thread and the thread of one SQLite file, always in batches. */
import type { Row, Statement, Trouble } from "../database.ts";

export interface Setup {
  file: string;
  migrations: string[];
  writeAhead: boolean;
}

export interface Order {
  id: number;
  writes: boolean;
  statements: Statement<string>[];
}

export interface Batch {
  orders: Order[];
  /** The thread ends after it. */
  isLast: boolean;
}

/** The rows of each statement, or the `orElse` of the condition that was not met. */
export type Result = Row[][] | string;

/** Without a `trouble`, it is a bug in the gateway. */
export interface Failure {
  trouble: Trouble | undefined;
  message: string;
}

export type Receipt = { id: number } & ({ result: Result } | { failure: Failure });
