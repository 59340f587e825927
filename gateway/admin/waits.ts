/** The endpoints for what runs wait for: signals, pages, and waking by hand. Each is there for a tenant's runs too. */
import { z } from "zod";
import { MAX_VALUE_BYTES } from "../../sdk/capabilities/events.ts";
import type { Submission } from "../../sdk/pages/types.ts";
import type { Engine } from "../background/engine.ts";
import { signalRun, wakeByHand } from "../background/waits/answers.ts";
import { type FoundPage, NO_PAGE } from "../background/waits/pages.ts";
import { sendSignal } from "../background/waits/signals.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { encodeInput } from "../core/stored-value.ts";
import type { TenantRef } from "../invoke/target.ts";
import { NO_TENANT } from "../tenants/names.ts";
import type { TenantService } from "../tenants/service.ts";
import { type Endpoint, endpoint, type Input } from "./endpoint.ts";
import { readJson } from "./json-body.ts";
import type { ApiResponse, ApiRoute, PageView } from "./responses.ts";
import { find, key, type RunReader, show } from "./run-requests.ts";
import { showPage, showPageSummary } from "./run-views.ts";
import { tenantEndpoint, tenantParams } from "./tenants/tenants.ts";

const runParams = z.object({ id: z.string() });
const pageParams = runParams.extend({ name: z.string().refine((name) => !name.includes("\0"), "must be text") });

const pagesQuery = z.strictObject({
  before: z
    .string()
    .regex(/^[0-9a-f]{28}\.\d{1,9}$/)
    .optional()
    .describe("The `next` of the list before."),
  limit: z.int().min(1).max(500).default(50),
});

const submissionBody = z.looseObject({
  action: z.unknown().optional().describe("The value of one of the page's actions. A page with one needs none."),
  values: z.unknown().optional().describe("By the names of the page's fields."),
});

/** With the tenant whose runs and keys it is about. Without one, it is about everyone's runs, and the platform's keys. */
type Request<Params, Query, Body> = Input<Params, Query, Body> & { engine: Engine; tenant: TenantRef | undefined };

interface Declared<Route extends ApiRoute, Params, Query, Body>
  extends Omit<Endpoint<Route, Params, Query, Body>, "access" | "params" | "handle"> {
  access?: "token";
  params: z.ZodObject & z.ZodType<Params>;
  handle(request: Request<Params, Query, Body>): Promise<ApiResponse<Route> | Fault>;
}

async function findPage(request: Request<z.infer<typeof pageParams>, unknown, unknown>): Promise<FoundPage | Fault> {
  const { engine, params, tenant } = request;
  const run = await find(engine, params.id, tenant?.uid);
  if (isFault(run)) return run;
  return (
    (await engine.pages.byName(run, params.name)) ?? { ...NO_PAGE, detail: "The run has opened no page of that name." }
  );
}

function encodePayload(payload: unknown): string | Fault {
  return encodeInput(payload ?? null, "A signal's payload");
}

export function waitEndpoints(open: () => Promise<Engine>, service: TenantService): Endpoint[] {
  /** The endpoint, and the same below `/tenants/{tenant}`. */
  function both<Route extends ApiRoute, Params, Query, Body>(
    declared: Declared<Route, Params, Query, Body>,
  ): Endpoint[] {
    const handle = async (tenant: TenantRef | undefined, input: Input<unknown, Query, Body>): Promise<never> =>
      declared.handle({ ...(input as Input<Params, Query, Body>), engine: await open(), tenant }) as Promise<never>;
    return [
      endpoint({
        access: "admin",
        ...declared,
        handle: (input) => handle(input.principal.role === "tenant" ? input.principal.tenant : undefined, input),
      }),
      tenantEndpoint(service, {
        ...declared,
        route: declared.route.replace(" ", " /tenants/{tenant}") as Route,
        summary: `${declared.summary}, for a tenant`,
        params: tenantParams.extend(declared.params.shape) as unknown as typeof tenantParams,
        handle,
      }),
    ];
  }
  const readerOf = ({ tenant, ...input }: Request<{ id: string }, unknown, unknown>): RunReader => ({
    ...input,
    tenantUid: tenant?.uid,
  });

  return [
    both({
      route: "POST /signals/{key}",
      access: "token",
      summary: "Send a signal, with the body as its payload",
      params: z.object({ key }),
      rawBody: "application/json",
      status: 202,
      async handle({ engine, params, tenant, exchange }) {
        const owner = tenant && (await service.directory.of(tenant));
        if (tenant && !owner) return NO_TENANT;
        const body = await readJson(exchange, 2 * MAX_VALUE_BYTES);
        const payload = isFault(body) ? body : encodePayload(body.value);
        if (typeof payload !== "string") return payload;
        return (await sendSignal(engine, { key: params.key, payload, owner })) ?? { key: params.key };
      },
    }),
    both({
      route: "POST /runs/{id}/signal",
      summary: "Give a signal to one run that waits for it",
      params: runParams,
      body: z.strictObject({ key, payload: z.unknown().optional() }),
      status: 202,
      async handle(request) {
        const payload = encodePayload(request.body.payload);
        if (typeof payload !== "string") return payload;
        return show(request.engine, request.params.id, readerOf(request), (engine, run) =>
          signalRun(engine, run, request.body.key, payload),
        );
      },
    }),
    both({
      route: "POST /runs/{id}/wake",
      summary: "End a run's sleep or its delay now",
      params: runParams,
      body: z.strictObject({
        name: z.string().optional().describe("Only this sleep, or this wait for a signal, which times out."),
      }),
      status: 202,
      handle: (request) =>
        show(request.engine, request.params.id, readerOf(request), (engine, run) =>
          wakeByHand(engine, run, request.body.name),
        ),
    }),
    both({
      route: "GET /pages",
      summary: "List the open pages, newest run first",
      params: z.object({}),
      query: pagesQuery,
      async handle({ engine, query: { limit, before }, tenant, exchange }) {
        const [run, position] = before?.split(".") ?? [];
        const found = await engine.pages.list(
          limit + 1,
          run ? { run, position: Number(position) } : undefined,
          tenant?.uid,
        );
        const last = found.length > limit ? found[limit - 1] : undefined;
        const pages = found.slice(0, limit).map((page) => showPageSummary(page, page, exchange));
        return { pages, next: last ? `${last.run}.${last.position}` : null };
      },
    }),
    both({
      route: "GET /runs/{id}/pages/{name}",
      summary: "Show an open page",
      params: pageParams,
      async handle(request): Promise<PageView | Fault> {
        const found = await findPage(request);
        return isFault(found) ? found : (showPage(found, request.exchange) ?? NO_PAGE);
      },
    }),
    both({
      route: "POST /runs/{id}/pages/{name}",
      summary: "Submit a page",
      params: pageParams,
      body: submissionBody,
      async handle(request): Promise<Submission | Fault> {
        const { engine, body, principal, exchange } = request;
        const found = await findPage(request);
        const by = { via: principal.role, user: null, clientIp: exchange.caller.clientIp };
        return isFault(found) ? found : engine.pages.submit(found, body, by);
      },
    }),
  ].flat();
}
