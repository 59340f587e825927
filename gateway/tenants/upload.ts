import { invalidScript, readSource } from "../compile/upload/script.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { decodeText } from "../core/text.ts";
import type { Exchange } from "../http/exchange.ts";
import { SCRIPT_MODULE } from "../sandbox/script/code.ts";
import { placesIn } from "../sandbox/script/stack.ts";
import type { TenantService } from "./service.ts";
import type { Upload } from "./store/scripts.ts";
import type { Tenant } from "./tenant.ts";

const MAX_UPLOADS_AT_ONCE = 64;
/** A script whose description is longer serves, but is not described. */
const MAX_DESCRIPTION_BYTES = 32 * 1024;
/** The bounds on how long top-level code may wait. The lower one leaves time for a thread to start. */
const TOP_LEVEL_MS = { least: 2000, most: 5000 };

const TOO_MANY: Fault = {
  code: "RATE_LIMITED",
  detail: `A tenant may have ${MAX_UPLOADS_AT_ONCE} uploads under way.`,
  retryAfterSecs: 1,
};

/** Turns a failure of the top-level code into `INVALID_SCRIPT`. A fault of the gateway's, such as overload, is kept. */
function explainFailure(fault: Fault): Fault {
  if (fault.limit) return invalidScript(`The script's top-level code passed a limit. ${fault.detail}`);
  if (fault.code !== "SCRIPT_ERROR") return fault;
  const cause = fault.cause ?? fault.detail;
  const [headline] = cause.split("\n", 1);
  const place = placesIn(cause).find(({ file }) => file !== SCRIPT_MODULE);
  return invalidScript(`The script's top-level code failed: ${headline}`, place);
}

/**
 * Checks an upload before it is stored: reads it, compiles it, and runs its top-level code under the tenant's limits. It is
 * the request's body, unless it is `given`.
 */
export async function checkUpload(
  service: TenantService,
  exchange: Exchange,
  tenant: Tenant,
  name: string,
  given?: Uint8Array,
): Promise<Upload | Fault> {
  if (tenant.uploads >= MAX_UPLOADS_AT_ONCE) return TOO_MANY;
  tenant.uploads++;
  try {
    const { maxScriptBytes } = tenant.settings;
    if (given && given.length > maxScriptBytes) {
      return { code: "PAYLOAD_TOO_LARGE", detail: `A script may have ${maxScriptBytes} bytes.` };
    }
    const bytes = given ?? (await exchange.body.whole(maxScriptBytes));
    const read = isFault(bytes) ? bytes : readSource(bytes);
    if (isFault(read)) return read;
    return await tenant.inTurn(() => exchange.fault ?? tryOut(service, tenant, name, read.source));
  } finally {
    tenant.uploads--;
  }
}

async function tryOut(service: TenantService, tenant: Tenant, name: string, source: string): Promise<Upload | Fault> {
  const { compiler, guests, directory } = service;
  const compiled = await compiler.compile({ name, source });
  if (isFault(compiled)) return compiled;
  const target = tenant.blankTarget(name);
  const version = directory.loaded.toVersion(compiled, target);
  const timeoutMs = Math.min(Math.max(target.settings.timeoutMs, TOP_LEVEL_MS.least), TOP_LEVEL_MS.most);
  const outcome = await guests.invoker.startUp(target, version, timeoutMs);
  guests.pools.script.forget(version.guest);
  if (isFault(outcome)) return explainFailure(outcome);
  const { body } = outcome;
  const description = body instanceof Uint8Array && body.length <= MAX_DESCRIPTION_BYTES ? decodeText(body) : "";
  return { ...compiled, source, description: description.replaceAll("\0", "") };
}
