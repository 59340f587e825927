/** Everything that crosses between the HTTP thread and the thread of one SQLite file. */
import type { Row, Statement, Trouble } from "../database.ts";

export interface Setup {
  file: string;
  migrations: string[];
}

export interface Order {
  id: number;
  writes: boolean;
  statements: Statement<string>[];
}

export type Result = Row[][] | string;

/** Without a `trouble`, it is a bug in the gateway. */
export interface Failure {
  trouble: Trouble | undefined;
  message: string;
}

export type Receipt = { id: number } & ({ result: Result } | { failure: Failure });
