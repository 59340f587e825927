/** What crosses between the services' thread and a SQLite process. Each order gets one reply. */
import type { Failure, Value } from "../../../../sdk/data/host.ts";
import type { Statement } from "../connection.ts";

export type Order =
  | { type: "open"; path: string }
  | { type: "run"; statement: Statement; params: Value[] }
  | { type: "findShortcut"; statement: Statement }
  | { type: "hasTemporary" };

/** `spoiled`: a statement was left unfinished, and libsql has no way to reset it. */
export type Reply = { result: unknown } | { failure: Failure; spoiled: boolean };
