import { z } from "zod";
import { findJsonFault } from "../../../sdk/http/json.ts";
import type { HookAnswer } from "../../capabilities/hooks/messages.ts";
import { outsideContext } from "../../capabilities/hooks/outside.ts";
import { hookSettings } from "../../config/index.ts";
import { now } from "../../core/clock.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import { bodyAsJson, encodeInput } from "../../core/stored-value.ts";
import { decodeText, findUndecoded } from "../../core/text.ts";
import type { Exchange } from "../../http/exchange.ts";
import type { CallContext, Target } from "../../invoke/target.ts";
import { NO_TENANT } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { Tenant } from "../../tenants/tenant.ts";
import { checkUpload } from "../../tenants/upload.ts";
import { Answer, type Endpoint, endpoint, type Input } from "../endpoint.ts";
import { scriptParams as params } from "./tenants.ts";

const NO_HOOK: Fault = { code: "NOT_FOUND", detail: "There is no such hook." };

/** The body is spliced in as text, since a tenant's may nest too deep to be written out again. */
function showResult({ status, headers, body, source }: HookAnswer): string {
  return `{"status":${status},"body":${bodyAsJson(headers, body)},"source":"${source}"}`;
}

async function readInput({ body }: Exchange, maxBytes: number): Promise<Uint8Array | Fault> {
  const bytes = await body.whole(maxBytes);
  if (isFault(bytes) || bytes.length === 0) return bytes;
  const text = decodeText(bytes);
  const fault = findUndecoded(bytes, text) ? "it is not UTF-8" : findJsonFault(text);
  return fault ? { code: "BAD_REQUEST", detail: `The body is not valid JSON: ${fault}.` } : Buffer.from(text);
}

export function hookEndpoints(service: TenantService): Endpoint[] {
  const { config, guests, directory, logs } = service;

  /** A call with the tenant's own token is the tenant's work, default and all, under a rate that its URLs cannot spend. */
  async function admit(
    input: Input<z.output<typeof params>, unknown, unknown>,
  ): Promise<{ tenant: Tenant; context: CallContext } | Fault> {
    const { principal, exchange, params } = input;
    const tenant = await (principal.role === "tenant" ? directory.of(principal.tenant) : directory.find(params.tenant));
    if (!tenant) return NO_TENANT;
    if (!(params.name in config.hooks)) return NO_HOOK;
    const context = outsideContext(exchange.caller.requestId, exchange.cancellation);
    if (principal.role === "admin") return { tenant, context };
    const caller = { ...context.caller, tenant: tenant.id };
    const { rateLimit } = tenant.settings;
    const spent = rateLimit && (await guests.rates.admitCaller("hooks", caller, rateLimit));
    return spent && isFault(spent) ? spent : { tenant, context: { ...context, caller, owner: tenant, inHook: true } };
  }

  async function draftOf(
    tenant: Tenant,
    name: string,
    source: string,
    exchange: Exchange,
  ): Promise<(Target & { free(): void }) | Fault> {
    const upload = await checkUpload(service, exchange, tenant, name, Buffer.from(source));
    if (isFault(upload)) return upload;
    const secrets = await tenant.readSecrets();
    if (isFault(secrets)) return secrets;
    const blank = tenant.blankTarget(name);
    const version = directory.loaded.toVersion(upload, blank, secrets.values);
    const settings = { ...hookSettings(config.hooks[name] as never, blank.settings), breaker: undefined };
    return {
      ...blank,
      variant: "draft",
      settings,
      open: () => version,
      free: () => guests.pools.script.forget(version.guest),
    };
  }

  return [
    endpoint({
      route: "POST /tenants/{tenant}/hooks/{name}",
      access: "tenant",
      summary: "Call a hook for a tenant: its own script, or else the default",
      params,
      query: z.strictObject({
        caller: z.string().max(256).optional().describe("Calls with the same text reach the same side of a canary."),
      }),
      rawBody: "application/json",
      async handle(request) {
        const admitted = await admit(request);
        if (isFault(admitted)) return admitted;
        const input = await readInput(request.exchange, config.maxJsonBytes);
        if (isFault(input)) return input;
        const { tenant, context } = admitted;
        const callerKey = request.query.caller ?? context.caller.requestId;
        const answer = await guests.hooks.call(
          { name: request.params.name, tenant: tenant.id, input, callerKey },
          context,
        );
        return isFault(answer) ? answer : new Answer<never>(Buffer.from(showResult(answer)));
      },
    }),
    endpoint({
      route: "POST /tenants/{tenant}/hooks/{name}/try",
      access: "tenant",
      summary: "Run a draft of a tenant's hook once, with its real secrets and data, and deploy nothing",
      params,
      body: z.strictObject({ source: z.string(), input: z.unknown().optional() }),
      async handle(request) {
        const { params, body, exchange } = request;
        const admitted = await admit(request);
        if (isFault(admitted)) return admitted;
        const { tenant, context } = admitted;
        const json = encodeInput(body.input);
        const draft = typeof json === "string" ? await draftOf(tenant, params.name, body.source, exchange) : json;
        if (isFault(draft)) return draft;
        const startedAt = now();
        const call = { name: params.name, tenant: tenant.id, input: Buffer.from(json as string), callerKey: "", draft };
        const answer = await guests.hooks.call(call, context).finally(draft.free);
        const lines = logs.read(tenant.uid).filter(({ requestId }) => requestId === context.caller.requestId);
        const stack = lines.findLast(({ code }) => code)?.stack;
        const error = isFault(answer) ? { code: answer.code, detail: answer.detail, stack } : null;
        const rest = JSON.stringify({ error, ms: Math.round((now() - startedAt) * 10) / 10, logs: lines });
        return new Answer<never>(
          Buffer.from(`{"result":${isFault(answer) ? null : showResult(answer)},${rest.slice(1)}`),
        );
      },
    }),
  ];
}
