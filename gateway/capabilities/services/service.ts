/** What each kind of service offers to the thread that runs it, with the records of wit/services.wit. */
import type { WireSummary } from "../../../sdk/capabilities/storage.ts";
import type { Maybe } from "../../../sdk/capabilities/web.ts";
import { ServiceError, type ServiceErrorCode, type Violation } from "../../../sdk/data/service.ts";
import type { GuestFault } from "../../../sdk/runtime/channel.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Asker } from "./messages.ts";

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
  summary: WireSummary;
  contentType: string;
  body: Uint8Array;
}

export interface AskContext extends Asker {
  /** Where clients reach the gateway. */
  origin: string;
  /** Fires when the call has ended or the server has gone. The method must then settle soon. */
  cancellation: Cancellation;
}

export interface Service {
  /**
   * The functions of its interface in wit/services.wit, with who is asking in place of the service's name. They fail
   * with `ServiceError`. Anything else is a fault of the gateway's or its disk's, and is logged.
   */
  methods: Record<string, (ask: AskContext, ...args: never[]) => unknown>;
  /** Connects, at the start and after each outage. No method runs before it has succeeded. */
  prepare(): Promise<void>;
  /** Rejects if the server does not answer. */
  check(): Promise<void>;
  /** As of the last `prepare` or `check`. */
  isReadOnly?(): boolean;
  /** Frees what a call has left open. */
  end?(session: number): void;
  close(): Promise<void>;
}

/** A server that does not answer a connection or a check within this time is down. */
export const ANSWER_WITHIN_MS = 3000;

export const ONE_AT_A_TIME: GuestFault = {
  code: "QUERY_ERROR",
  detail: "A guest may ask its services one thing at a time",
};

/** `cause` is for the log. The guest learns nothing of the server. */
export function unreachable(cause?: unknown): ServiceError {
  return Object.assign(new ServiceError("CONNECTION_ERROR", "The service cannot be reached"), { cause });
}

/** Others have held what the question needs for too long. The service itself is well. */
export class ServiceBusy extends Error {}

export function queryError(message: string): ServiceError {
  return new ServiceError("QUERY_ERROR", message);
}

export function storageError(message: string): ServiceError {
  return new ServiceError("STORAGE_ERROR", message);
}

/** Stops waiting for work that cannot itself be stopped. */
export function unlessCancelled<Value>(work: Promise<Value>, cancellation: Cancellation): Promise<Value> {
  return new Promise((resolve, reject) => {
    const cancel = (): void => reject(unreachable());
    cancellation.on(cancel);
    work.then(resolve, reject).finally(() => cancellation.off(cancel));
  });
}
