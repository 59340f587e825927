/** Everything that crosses between a sandbox thread, the HTTP thread and the services' thread. */
import type { Failure } from "../../../sdk/data/host.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import type { Parcel } from "../../core/parcel.ts";

export type ServiceKind = "database" | "cache" | "storage";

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

/** The parcel holds the method's arguments. */
export interface ServiceQuestion extends Parcel {
  kind: ServiceKind;
  /** Empty for the only one of its kind that the module was granted. */
  service: string;
  method: string;
}

export type ServiceAnswer = Parcel | { failure: Failure };

/** Who is asking. The HTTP thread says so, never the guest. */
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
  | ({ type: "ask"; id: number } & ServiceQuestion & Asker)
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
