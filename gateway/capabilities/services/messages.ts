/** What crosses between the HTTP thread and the services' thread. Sandbox threads send it `ServiceRequest`s only. */
import type { MessagePort } from "node:worker_threads";
import type { ServiceKind } from "../../../sdk/data/service.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import type { ServiceReply, ServiceRequest, ServiceWait } from "../../sandbox/protocol.ts";

export interface Definition {
  name: string;
  kind: ServiceKind;
  /** With its credentials. Undefined for the embedded back end. */
  url: string | undefined;
  /** Where the embedded back end keeps its data. */
  dataDir: string;
  migrationsDir: string;
  maxObjectBytes: number;
}

export type ServiceQuestion = Extract<ServiceRequest, { type: "ask" }>;

export type ServiceCall = Pick<ServiceQuestion, "service" | "method" | "body">;

/** Who is asking. The gateway fills this in, so a guest cannot forge it. */
export type Asker = Pick<ServiceQuestion, "session" | "tenant" | "callingTenant" | "deadline">;

/**
 * `read-only`: it serves, but its server takes no writes. `failed`: it can be reached, but its migrations or its stored
 * data cannot be used.
 */
export type ServiceState = "starting" | "up" | "read-only" | "down" | "failed";

export type ToServices =
  | ServiceRequest
  /** A sandbox thread's port. Each batch of answers is counted in `batchCount`, which that thread may be waiting on. */
  | { type: "connect"; port: MessagePort; batchCount: Int32Array }
  /** Where clients reach each service through the gateway. */
  | { type: "origins"; origins: Record<string, string> }
  /** The job has ended. */
  | { type: "end"; session: number }
  | { type: "close" };

export type FromServices =
  | ServiceReply
  | { type: "state"; service: string; state: ServiceState; cause?: string; diagnostics?: Diagnostic[] }
  | { type: "note"; service: string; level: "info" | "error"; message: string }
  | { type: "waits"; waits: ServiceWait[] }
  | { type: "closed" };
