/** Stores the runs of the events that guests emit, and their signals. */

import { MAX_VALUE_BYTES } from "../../sdk/capabilities/events.ts";
import { findHeader } from "../../sdk/http/headers.ts";
import { mediaKind } from "../../sdk/http/media.ts";
import type { Emission, SendOutcome } from "../capabilities/events/index.ts";
import type { SignalRequest } from "../capabilities/signals/index.ts";
import { NO_BYTES } from "../core/bytes.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { collectBody, type GuestResponse } from "../core/http.ts";
import { bodyAsJson, refuseValue } from "../core/stored-value.ts";
import type { Invocation } from "../invoke/invocation.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import { storeFault } from "../store/index.ts";
import type { Span } from "../telemetry/span.ts";
import type { Engine } from "./engine.ts";
import { closedEvent, runsOfEvent, runsOfTriggers } from "./events.ts";
import { Outbox } from "./outbox.ts";
import { type GatewayParts, scopeOf } from "./parts.ts";
import { isOfTenant, type NewRun } from "./store/run.ts";
import type { RunOwner } from "./tenants/link.ts";
import { noRoomFor, roomFor, sendSignal } from "./waits/signals.ts";

/** Reads a streamed response whole, to be an event's payload. A binary one stays a stream, since its payload is null. */
async function withPayload(response: GuestResponse): Promise<Outcome> {
  const { headers, body: stream } = response;
  if (stream instanceof Uint8Array || mediaKind(findHeader(headers, "content-type")) === "bytes") return response;
  const body = await collectBody(stream, MAX_VALUE_BYTES);
  if (body instanceof Uint8Array) return { ...response, body };
  stream.destroy();
  const detail =
    body === "cut"
      ? "The script's response broke off."
      : `An event's payload may have ${MAX_VALUE_BYTES} bytes of JSON.`;
  return { code: "SCRIPT_ERROR", detail, cause: detail };
}

const NO_TRANSACTION: Fault = { code: "FORBIDDEN", detail: "The transaction that it belongs to has ended." };
const NO_OWNER: Fault = { code: "FORBIDDEN", detail: "The tenant has not been created, so it has no runs to signal." };

export interface Emitter {
  emit(emission: Emission, invocation: Invocation, span: Span): Promise<SendOutcome>;
  /** Sends a signal. Its key belongs to the guest's owner, whoever has called the guest. */
  signal(request: SignalRequest, invocation: Invocation, span: Span): Promise<SendOutcome>;
  /** Emits a script's `triggers` if `outcome` is a success. That is passed on only once they are stored. */
  trigger(outcome: Outcome, invocation: Invocation): Promise<Outcome>;
  outbox: Outbox;
}

export function createEmitter(parts: GatewayParts, engine: () => Promise<Engine>): Emitter {
  const { config, tenants } = parts;
  const outbox = new Outbox(parts, engine);

  async function findTenant(id: string): Promise<RunOwner | undefined> {
    return (await tenants.service()).directory.find(id);
  }

  function withEngine(work: (engine: Engine) => Promise<Fault | undefined>): Promise<Fault | undefined> {
    return engine().then(work).catch(storeFault);
  }

  async function store(runs: NewRun[], invocation: Invocation, span: Span): Promise<SendOutcome> {
    const scope = scopeOf(invocation);
    if (scope) return scope.store(runs, span);
    return withEngine(async (opened) => void (await opened.store(runs, invocation.context.caller.tenant)));
  }

  return {
    outbox,
    async emit({ phase, tenant: id, ...emission }, invocation, span) {
      if (phase === "after-commit") return void (await outbox.settle(invocation));
      const scope = scopeOf(invocation);
      const audience = id === undefined ? undefined : await findTenant(id).catch(storeFault);
      if (audience && isFault(audience)) return audience;
      const runs = runsOfEvent(config, emission, scope?.run, audience);
      if (isFault(runs)) return runs;
      if (id !== undefined && !config.events[emission.event]?.tenants) return closedEvent(emission.event);
      if (runs.length === 0) return undefined;
      // The platform's own run is not refused for a full queue, since running it is what empties the queue.
      const isExempt = (scope && !isOfTenant(scope.run)) || runs.every(isOfTenant);
      const { tenant } = invocation.context.caller;
      const full = isExempt ? undefined : await withEngine(({ intake }) => intake.refuseWhenFull(tenant));
      if (full) return full;
      if (phase !== "before-commit") return store(runs, invocation, span);
      return outbox.hold(emission, invocation, runs.some(isOfTenant) ? audience : undefined)
        ? undefined
        : NO_TRANSACTION;
    },
    async signal({ phase, key, payload }, invocation, span) {
      if (phase === "after-commit") return void (await outbox.settle(invocation));
      const { tenant, owner } = invocation.target;
      if (tenant !== null && !owner) return NO_OWNER;
      const signal = { key, payload, owner };
      const unfit = refuseValue("A signal's payload", payload);
      if (unfit) return unfit;
      if (phase !== "before-commit") {
        return scopeOf(invocation)?.signal(signal, span) ?? withEngine((opened) => sendSignal(opened, signal));
      }
      return withEngine(async ({ database, readClock }) => {
        // A write, so that the store exists, and a gateway that starts after a crash looks at the outboxes.
        if ((await database.write([roomFor(config, signal, await readClock())])) === "full")
          return noRoomFor(config, signal);
        return outbox.holdSignal(signal, invocation) ? undefined : NO_TRANSACTION;
      });
    },
    async trigger(given, invocation) {
      if (isFault(given) || given.status >= 400) return given;
      const outcome = await withPayload(given);
      if (isFault(outcome)) return outcome;
      const scope = scopeOf(invocation);
      const payload = bodyAsJson(outcome.headers, outcome.body instanceof Uint8Array ? outcome.body : NO_BYTES);
      const runs = runsOfTriggers(config, invocation.target.settings.triggers, payload, scope?.run);
      // A response that is too large for a payload is the script's fault, and not its client's.
      if (isFault(runs)) return { code: "SCRIPT_ERROR", detail: runs.detail, cause: runs.detail };
      const stored = runs.length > 0 ? await store(runs, invocation, invocation.spans.own) : undefined;
      const fault = stored === "repeat" ? undefined : stored;
      if (fault && !(outcome.body instanceof Uint8Array)) outcome.body.destroy();
      return fault ?? outcome;
    },
  };
}
