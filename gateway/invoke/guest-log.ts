import type { Caller } from "../../sdk/http/caller.ts";
import type { LogRecord } from "../sandbox/protocol.ts";
import { mapStack } from "../scripts/stack.ts";
import type { Log } from "../telemetry/log.ts";
import type { Owner, Version } from "./target.ts";

const MASK = "[secret]";

/** Hides a guest's secrets, as written and as JSON or a URL would spell them. */
function maskSecrets(text: string, secrets: Record<string, string>): string {
  let masked = text;
  for (const secret of Object.values(secrets).sort((a, b) => b.length - a.length)) {
    if (secret === "") continue;
    for (const form of new Set([secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)])) {
      masked = masked.replaceAll(form, MASK);
    }
  }
  return masked;
}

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

/** A guest's own fields stay under `fields`, so that they cannot pass for the gateway's. */
export function writeGuestLog(log: Log, record: LogRecord, version: Version, caller: Caller, owner?: Owner): void {
  const { kind, name, secrets } = version.guest;
  const line = {
    requestId: caller.requestId,
    [kind]: name,
    tenant: caller.tenant ?? undefined,
    fields: record.fields && parseFields(maskSecrets(record.fields, secrets)),
    stack: record.stack && readableStack(record.stack, version),
  };
  const message = maskSecrets(record.message, secrets);
  log[record.level](line, "%s", message);
  owner?.hear({ level: record.level, message, ...line });
}
