/** The interfaces of wit/, as JavaScript sees them on both sides of the component boundary. */

import type { EmitErrorCode } from "../../capabilities/events.ts";
import type { Maybe } from "../../capabilities/web.ts";
import type { HeaderList } from "../../http/headers.ts";
import type { EmitPhase } from "../../routing/events.ts";

export interface HandlerRequest {
  /** In lower case. */
  method: string;
  path: string;
  headers: HeaderList;
  body: Maybe<Uint8Array>;
}

export interface HandlerResponse {
  status: number;
  headers: HeaderList;
  body: Maybe<Uint8Array>;
}

export interface HostSettings {
  env(): [string, string][];
  secrets(): [string, string][];
  maxJsonBytes(): number;
}

export interface HostEvents {
  emit(event: string, payload: string, phase: Maybe<EmitPhase>): Maybe<{ code: EmitErrorCode; message: string }>;
}

export interface FetchRequest {
  method: string;
  url: string;
  headers: HeaderList;
  body: Uint8Array;
}

export interface Completion {
  exchange: number;
  outcome:
    | { tag: "ok"; val: { status: number; headers: HeaderList; body: Uint8Array } }
    | { tag: "err"; val: { code: string; message: string } };
}

export interface HostFetch {
  start(request: FetchRequest): number;
  cancel(exchange: number): void;
  next(timeoutMs: Maybe<number>): Maybe<Completion>;
}
