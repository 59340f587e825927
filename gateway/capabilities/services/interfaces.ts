/** The interfaces of wit/services.wit, as the services implement them. */

import type { Summary } from "../../../sdk/capabilities/storage.ts";
import type { Maybe } from "../../../sdk/capabilities/web.ts";
import type { ServiceErrorCode, Violation } from "../../../sdk/data/service.ts";
import type { Eventually } from "../../../sdk/runtime/eventually.ts";

export interface Failure {
  code: ServiceErrorCode;
  message: string;
  violation?: Maybe<Violation>;
}

export type Value =
  | { tag: "null" }
  | { tag: "boolean"; val: boolean }
  | { tag: "integer"; val: bigint }
  | { tag: "real" | "timestamp"; val: number }
  | { tag: "text" | "json"; val: string }
  | { tag: "bytes"; val: Uint8Array };

export interface Rows {
  columns: string[];
  rows: Value[][];
  changes: number;
}

export interface HostObject {
  summary: Summary;
  contentType: string;
  body: Uint8Array;
}

export interface HostDatabase {
  query(service: string, within: Maybe<number>, sql: string, params: Value[]): Eventually<Rows>;
  begin(service: string, within: Maybe<number>): Eventually<number>;
  commit(service: string, transaction: number): Eventually<void>;
  rollback(service: string, transaction: number): Eventually<void>;
}

export interface HostCache {
  get(service: string, key: string): Eventually<Maybe<Uint8Array>>;
  set(service: string, key: string, value: Uint8Array, ttlSeconds: Maybe<number>): Eventually<void>;
  delete(service: string, key: string): Eventually<boolean>;
  exists(service: string, key: string): Eventually<boolean>;
  increment(service: string, key: string, by: bigint, ttlSeconds: Maybe<number>): Eventually<bigint>;
}

export interface HostStorage {
  put(service: string, key: string, body: Uint8Array, contentType: string): Eventually<void>;
  get(service: string, key: string): Eventually<Maybe<HostObject>>;
  listObjects(service: string, prefix: string, after: string, limit: number): Eventually<Summary[]>;
  delete(service: string, key: string): Eventually<void>;
  presignedUrl(service: string, key: string, seconds: number): Eventually<string>;
}
