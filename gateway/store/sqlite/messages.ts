/** Everything that crosses between the HTTP thread and the thread of one SQLite file, always in batches. */
import type { FailureKind, Row, Statement } from "../database.ts";

export interface Setup {
  file: string;
  migrations: string[];
  writeAhead: boolean;
}

export interface Operation {
  id: number;
  writes: boolean;
  statements: Statement<string>[];
}

export interface Batch {
  operations: Operation[];
  /** The thread ends after it. */
  isLast: boolean;
}

/** The rows of each statement, or the `orElse` of the condition that was not met. */
export type Result = Row[][] | string;

/** An error from the thread. Without a `trouble`, the store is not at fault: it is a bug in the gateway. */
export interface Failure {
  trouble: FailureKind | undefined;
  message: string;
}

export type OperationResult = { id: number } & ({ result: Result } | { failure: Failure });
