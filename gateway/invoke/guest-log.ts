import type { LogRecord } from "../../sdk/capabilities/log.ts";
import type { Fault } from "../core/fault.ts";
import { maskSecrets } from "../core/mask.ts";
import { mapStack } from "../sandbox/script/stack.ts";
import type { Log } from "../telemetry/log.ts";
import { isGuestsOwn } from "./blame.ts";
import type { Invocation } from "./invocation.ts";
import type { GuestLine, Version } from "./target.ts";

/** A guest's stack, pointing at the user's own lines and free of secrets. */
export function readableStack(stack: string, { guest, sourceMap }: Version): string {
  return maskSecrets(sourceMap ? mapStack(stack, sourceMap) : stack, guest.secrets);
}

/** Fields that do not parse, because a guest forged them or a secret was masked, are kept as text. */
function parseFields(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return json;
  }
}

type Said = Pick<GuestLine, "level" | "message" | "code" | "fields" | "stack">;

/** Writes to the gateway's log, to the request's trace and, for a tenant's guest, to that tenant's log. */
function write(log: Log, said: Said, { type, target, context, spans }: Invocation): void {
  const { level, message, ...details } = said;
  const { requestId, tenant } = context.caller;
  const traceId = spans.own.context?.traceId;
  const line = { requestId, traceId, [target.kind]: target.name, tenant: tenant ?? undefined, ...details };
  log[level](line, "%s", message);
  spans.own.note(said);
  // The check of an upload is no call of the script, and the upload's answer has its error.
  if (type !== "describe") target.owner?.hear({ level, message, ...line });
}

/** A guest's own fields stay under `fields`, so that they cannot pass for the gateway's. */
export function writeGuestLog(log: Log, record: LogRecord, invocation: Invocation): void {
  const { version } = invocation;
  const { secrets } = version.guest;
  const message = maskSecrets(record.message, secrets);
  const fields = record.fields && parseFields(maskSecrets(record.fields, secrets));
  const stack = record.stack && readableStack(record.stack, version);
  write(log, { level: record.level, message, fields, stack }, invocation);
}

/** Logs a guest's failure with its cause, which goes on in readable form. */
export function logFailure(log: Log, given: Fault, invocation: Invocation): Fault {
  // A fault that the guest has let through may quote what it asked for.
  const fault = given.relayed ? { ...given, detail: invocation.mask(given.detail) } : given;
  if (!fault.cause && !fault.limit && !isGuestsOwn(fault)) return fault;
  const cause = fault.cause && readableStack(fault.cause, invocation.version);
  write(log, { level: "error", message: fault.detail, code: fault.code, stack: cause }, invocation);
  return { ...fault, cause };
}
