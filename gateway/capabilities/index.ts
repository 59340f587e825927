/** The host's half of the table in sdk/capabilities/index.ts. */

import * as listed from "../../sdk/capabilities/index.ts";
import type { Config } from "../config/index.ts";
import type { HostBody } from "../core/http.ts";
import type { Teardown } from "../core/teardown.ts";
import type { Handler, Invocation } from "../invoke/invocation.ts";
import type { Invoker } from "../invoke/invoker.ts";
import type { Target, Upstream } from "../invoke/target.ts";
import type { ThreadCapability } from "../sandbox/channel.ts";
import type { Telemetry } from "../telemetry/index.ts";
import type { Span } from "../telemetry/span.ts";
import type { Emission, SendOutcome } from "./events/index.ts";
import type { Hooks } from "./hooks/hooks.ts";
import type { KvStore } from "./kv/store.ts";
import type { Services } from "./services/index.ts";
import type { SignalRequest } from "./signals/index.ts";
import type { Channels } from "./sockets/channels.ts";
import type { StepPolicy } from "./steps/policy.ts";

/** What handlers may use of the rest of the gateway. */
export interface CapabilityParts {
  config: Config;
  telemetry: Telemetry;
  /** Closes what a handler has opened, when the gateway stops. */
  teardown: Teardown;
  services: Services;
  kv: KvStore;
  hooks: Hooks;
  channels: Channels;
  /** One of the platform's guests. */
  find(kind: Target["kind"], name: string): Target | undefined;
  findUpstream(name: string): Upstream | undefined;
  /** It is made after the handlers, which it takes. */
  invoker(): Invoker;
  background: {
    emit(emission: Emission, invocation: Invocation, span: Span): Promise<SendOutcome>;
    signal(request: SignalRequest, invocation: Invocation, span: Span): Promise<SendOutcome>;
    /** For a call that is part of a run: false if an earlier attempt has sent this. Otherwise none will again. */
    isFirstSending(content: string, invocation: Invocation, span: Span): Promise<boolean>;
    /** The stored steps of the run that `invocation` is an attempt at. */
    stepsOf(invocation: Invocation): StepPolicy;
  };
}

/** What `index.ts` in a capability's folder exports as `capability`. */
export interface Capability extends ThreadCapability {
  /** Makes its handler. Sandbox threads load `index.ts` too, so whatever is heavy is imported in here. */
  open?(parts: CapabilityParts): Handler<never, never> | Promise<Handler<never, never>>;
}

export async function loadCapabilities(): Promise<Map<string, Capability>> {
  const load = async (name: string): Promise<[string, Capability]> => [
    name,
    (await import(`./${name}/index.js`)).capability,
  ];
  return new Map(await Promise.all(Object.keys(listed).map(load)));
}

export async function openHandlers(parts: CapabilityParts): Promise<Map<string, Handler<unknown, HostBody>>> {
  const handlers = new Map<string, Handler<unknown, HostBody>>();
  for (const [name, { open }] of await loadCapabilities()) {
    if (open) handlers.set(name, (await open(parts)) as Handler<unknown, HostBody>);
  }
  return handlers;
}
