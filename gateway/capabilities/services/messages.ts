/** Everything that crosses between a sandbox thread, the HTTP thread and the services' thread. */
import type { ServiceKind } from "../../../sdk/data/service.ts";
import type { GuestFault, Message } from "../../../sdk/runtime/channel.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";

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

export interface ServiceCall {
  service: string;
  method: string;
  /** The method's arguments, packed. */
  body: Uint8Array;
}

/** The body is the method's result, packed. */
export type ServiceAnswer = Message<null, Uint8Array> | GuestFault;

/** Who is asking. The HTTP thread fills this in, so a guest cannot forge it. */
export interface Asker {
  /** The same for all the questions of one call. */
  session: number;
  /** Whose key space it is; null for the platform's. */
  tenant: string | null;
  /** Where clients reach the gateway. */
  origin: string;
}

/** `failed`: it can be reached, but its migrations or its stored data cannot be used. */
export type ServiceState = "starting" | "up" | "down" | "failed";

export type ToServices =
  | ({ type: "ask"; id: number } & ServiceCall & Asker)
  /** An answer still follows. */
  | { type: "cancel"; id: number }
  /** The call has ended, and none of its questions is open. */
  | { type: "end"; session: number }
  | { type: "close" };

export type FromServices =
  | { type: "answer"; id: number; answer: ServiceAnswer }
  | { type: "state"; service: string; state: ServiceState; cause?: string; diagnostics?: Diagnostic[] }
  | { type: "note"; service: string; level: "info" | "error"; message: string }
  | { type: "closed" };
