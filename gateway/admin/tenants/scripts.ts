import { z } from "zod";
import type { HeaderList } from "../../../sdk/http/headers.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { Exchange } from "../../http/exchange.ts";
import { guestNotFound } from "../../invoke/target.ts";
import { NO_TENANT } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import { type Expectation, KEPT_VERSIONS, type Refusal, type VersionRecord } from "../../tenants/store/scripts.ts";
import { checkUpload } from "../../tenants/upload.ts";
import { Answer, type Endpoint, type Input } from "../endpoint.ts";
import type { ApiResponse, KeptVersion, ScriptVersion, ScriptView } from "../responses.ts";
import { showSettings } from "./settings.ts";
import { audit, scriptParams as params, tenantEndpoint, tenantParams } from "./tenants.ts";

const MAX_TAGS = 20;

const versionNumber = z.int32().min(1);
const weight = z.int().min(0).max(100).default(100);

type ScriptInput = Input<z.output<typeof params>, unknown, unknown>;

const REFUSALS: Record<Exclude<Refusal, "no-script" | "too-many-schedules">, Fault> = {
  "no-tenant": NO_TENANT,
  "no-version": { code: "NOT_FOUND", detail: `There is no such version. The latest ${KEPT_VERSIONS} are kept.` },
  "no-canary": { code: "CONFLICT", detail: "The script has no canary. Deploy one with a weight first." },
  "nothing-live": { code: "CONFLICT", detail: "A first version takes all the calls, so it cannot have a weight." },
  changed: { code: "PRECONDITION_FAILED", detail: "The script is not at the version that this request expects." },
  "too-many": {
    code: "QUOTA_EXCEEDED",
    detail: "The tenant has as many scripts as max_scripts allows. Delete one first.",
  },
};

function show({ name, version, createdMs, sizeBytes, serving }: VersionRecord): ScriptVersion {
  return { name, version, createdAt: new Date(createdMs).toISOString(), sizeBytes, active: version === serving };
}

export function scriptEndpoints(service: TenantService): Endpoint[] {
  const { config, store, directory, stats } = service;

  function showScript(record: VersionRecord): ScriptView {
    const canary = record.canary === null ? null : { version: record.canary, weight: record.weight };
    return { ...show(record), isHook: record.name in config.hooks, settings: showSettings(config, record), canary };
  }

  function showKept(record: VersionRecord): KeptVersion {
    const { uid, version, serving, canary, weight } = record;
    const share = version === canary ? weight : version === serving ? 100 - weight : 0;
    return { ...show(record), weight: share, stats: stats.read(uid) };
  }

  /** Responds to a write. The directory is invalidated first, so the next request sees the change. */
  function written(
    result: number | Refusal,
    input: ScriptInput,
    message: string,
    weight?: number,
  ): Answer<ApiResponse<"POST /tenants/{tenant}/scripts/{name}/promote">> | Fault {
    const { tenant, name } = input.params;
    if (result === "no-script") return guestNotFound("script", name);
    if (typeof result === "string") return REFUSALS[result as keyof typeof REFUSALS];
    directory.changed(tenant);
    audit(service, input, message, { tenant, script: name, version: result, weight });
    return new Answer({ name, version: result, weight }, { headers: weight === undefined ? entityTag(result) : [] });
  }

  return [
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/scripts",
      summary: "List a tenant's scripts",
      params: tenantParams,
      handle: async (tenant) => ({ scripts: (await store.reads.list(tenant)).map(showScript) }),
    }),
    tenantEndpoint(service, {
      route: "PUT /tenants/{tenant}/scripts/{name}",
      summary: "Check a script and make it live: 201 for a new one, 200 for an update, 204 for a dry run",
      params,
      query: z.strictObject({
        dryRun: z.boolean().default(false).describe("Only check it."),
        weight: weight.describe("Below 100, it is a canary that takes this percentage of the calls."),
        public: z
          .boolean()
          .optional()
          .describe("Sets this setting in the same step, so that a new script need never have a URL."),
      }),
      rawBody: "text/plain",
      handle: async (record, input) => {
        const { exchange, query, params } = input;
        const tenant = await directory.of(record);
        if (!tenant) return NO_TENANT;
        const upload = await checkUpload(service, exchange, tenant, params.name);
        if (isFault(upload)) return upload;
        if (query.dryRun) return undefined;
        const [{ maxScripts }, share] = [tenant.settings, canaryShare(query.weight)];
        // A hook stays without a URL even if the operator takes its table away.
        const isPublic = params.name in config.hooks ? false : query.public;
        const version = await store.writes.put(tenant, params.name, upload, maxScripts, expectationOf(exchange), {
          weight: share,
          isPublic,
        });
        const answer = written(version, input, "Deployed a script", share);
        if (!isFault(answer) && version === 1) answer.head.status = 201;
        return answer;
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/scripts/{name}",
      summary: "Fetch a script's source",
      params,
      query: z.object({ version: versionNumber.optional().describe("By default, the one that serves.") }),
      handle: async (tenant, { params: { name }, query }) => {
        const versions = await store.reads.versions(tenant, name);
        if (versions.length === 0) return guestNotFound("script", name);
        const found = versions.find(({ version, serving }) => version === (query.version ?? serving));
        const source = found && (await store.reads.source(found.uid));
        if (!found || source === undefined) return REFUSALS["no-version"];
        return new Answer({ ...show(found), source }, { headers: entityTag(found.version) });
      },
    }),
    tenantEndpoint(service, {
      route: "DELETE /tenants/{tenant}/scripts/{name}",
      summary: "Delete a script, with all its versions",
      params,
      handle: async (tenant, input) => {
        const result = await store.writes.delete(tenant, input.params.name, expectationOf(input.exchange));
        const answer = written(result, input, "Deleted a script");
        return isFault(answer) ? answer : undefined;
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/scripts/{name}/versions",
      summary: "List a script's kept versions, newest first",
      params,
      handle: async (tenant, { params: { name } }) => {
        const versions = await store.reads.versions(tenant, name);
        return versions.length > 0 ? { versions: versions.map(showKept) } : guestNotFound("script", name);
      },
    }),
    tenantEndpoint(service, {
      route: "POST /tenants/{tenant}/scripts/{name}/rollback",
      summary: "Give a kept version all the calls",
      params,
      body: z.strictObject({
        version: versionNumber
          .optional()
          .describe("By default the live one if it has a canary, or else the one before it."),
      }),
      handle: async (tenant, input) => {
        const { params, body, exchange } = input;
        const version = await store.writes.rollBack(tenant, params.name, body.version, expectationOf(exchange));
        return written(version, input, "Rolled a script back");
      },
    }),
    tenantEndpoint(service, {
      route: "POST /tenants/{tenant}/scripts/{name}/promote",
      summary: "Give a script's canary all the calls, or another share of them",
      params,
      query: z.strictObject({ weight }),
      handle: async (tenant, input) => {
        const share = canaryShare(input.query.weight);
        const version = await store.writes.promote(tenant, input.params.name, share, expectationOf(input.exchange));
        return written(version, input, "Promoted a canary", share);
      },
    }),
  ];
}

/** A version that takes every call is no canary. */
function canaryShare(weight: number): number | undefined {
  return weight < 100 ? weight : undefined;
}

/** A script's entity tag is the number of the version that serves. */
function entityTag(version: number): HeaderList {
  return [["etag", `"${version}"`]];
}

/**
 * Reads `If-Match` and `If-None-Match: *`. A tag may have lost its quotes to a shell, or been made weak by a proxy
 * that compresses. One that cannot be read matches nothing.
 */
function expectationOf({ request: { headers } }: Exchange): Expectation {
  const tags = headers["if-match"]?.trim();
  if (tags === undefined) return headers["if-none-match"]?.trim() === "*" ? "absent" : "anything";
  if (tags === "*") return "present";
  const numbers = tags.split(",", MAX_TAGS).flatMap((tag) => /^(?:W\/)?"?(\d{1,9})"?$/.exec(tag.trim())?.[1] ?? []);
  return { versions: numbers.map(Number) };
}
