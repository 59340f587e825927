/** What the platform's and the tenants' endpoints for runs share: their inputs, and how runs are started and found. */
import { z } from "zod";
import { isKey, KEY_RULE } from "../../sdk/capabilities/events.ts";
import { toWhen } from "../../sdk/runtime/duration.ts";
import { DEFAULT_BACKOFF_MS, MAX_BACKOFF_MS, MAX_RETRIES } from "../../sdk/runtime/step-protocol.ts";
import type { Engine } from "../background/engine.ts";
import { ID_PATTERN, onceOf } from "../background/ids.ts";
import { findOnce, findRun, listRuns, readRuns } from "../background/store/queries.ts";
import { type NewRun, RUN_STATUSES, type Run } from "../background/store/run.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { encodeInput } from "../core/stored-value.ts";
import type { TenantRef } from "../invoke/target.ts";
import { Answer, type Input } from "./endpoint.ts";
import type { RunSummaryView, RunView } from "./responses.ts";
import { searchRuns } from "./run-search.ts";
import { showRuns, showSummaries } from "./run-views.ts";

const NO_RUN: Fault = { code: "NOT_FOUND", detail: "There is no such run. Old runs are forgotten." };

const filterText = z
  .string()
  .min(1)
  .refine((text) => !text.includes("\0"), "must be text")
  .optional();

export const key = z.string().refine(isKey, KEY_RULE);

const delay = z.union([z.number(), z.string()]).transform((given, context) => {
  try {
    return toWhen("It", given);
  } catch (thrown) {
    context.addIssue((thrown as Error).message.slice("It ".length));
    return z.NEVER;
  }
});

export const startBody = z.strictObject({
  script: z.string(),
  input: z.unknown().optional().describe("The script's `req.body`."),
  retries: z.int().min(0).max(MAX_RETRIES).default(0),
  backoffMs: z.int().min(0).max(MAX_BACKOFF_MS).default(DEFAULT_BACKOFF_MS),
  id: key.optional().describe("The same id for the same script starts nothing again, and gives the same run."),
  delay: delay.optional().describe('Milliseconds, text such as "3d", or a time such as "2030-01-31T09:00:00Z".'),
});

export const listQuery = z
  .strictObject({
    status: z.enum(RUN_STATUSES).optional(),
    script: filterText,
    module: filterText,
    schedule: filterText,
    event: filterText,
    parent: filterText,
    id: filterText.describe(
      "The last six or more digits of a run's id, or the `id` that it was started with. It implies `brief`.",
    ),
    before: z.string().regex(ID_PATTERN).optional().describe("The `next` of the page before."),
    limit: z.int().min(1).max(500).default(50),
    brief: z.boolean().default(false).describe("Leaves out each run's input, result and steps."),
  })
  .refine(({ script, module }) => !(script && module), { path: ["module"], error: "cannot be given with script" })
  .refine(
    ({ id, status, script, module, schedule, event, parent, before }) =>
      !id || !(status ?? script ?? module ?? schedule ?? event ?? parent ?? before),
    {
      path: ["id"],
      error: "cannot be given with another filter",
    },
  );

export const retryBody = z.strictObject({
  latest: z.boolean().default(false).describe("Moves it to the script's current version."),
});

/** `below` is the path that `/runs` follows. */
export function started(id: string, below = ""): Answer<{ id: string }> {
  return new Answer({ id }, { headers: [["location", `/_mik${below}/runs/${id}`]] });
}

/** Stores a run and answers with its id, or with that of an earlier run that was given the same `id`. `admit` may refuse a new one. */
export async function startRun(
  engine: Engine,
  { script: target, input: given, retries, backoffMs, id: givenId, delay }: z.infer<typeof startBody>,
  admit: (input: string) => Promise<Fault | undefined>,
  tenant?: TenantRef,
): Promise<Answer<{ id: string }> | Fault> {
  const input = encodeInput(given);
  if (typeof input !== "string") return input;
  const once = givenId && onceOf(target, givenId);
  const owner = tenant && { tenant: tenant.id, tenant_uid: tenant.uid };
  const run: NewRun = {
    kind: "script",
    target,
    input,
    depth: 0,
    retries,
    backoff_ms: backoffMs,
    once,
    delay,
    ...owner,
  };
  const findSame = async (): Promise<string | undefined> => once && findOnce(engine.database, run);
  let id = await findSame();
  if (!id) {
    const refusal = await admit(input);
    if (refusal) return refusal;
    const [stored] = await engine.store([run]);
    // Another request with the id may have come first.
    id = (await findSame()) ?? (stored as string);
  }
  return started(id, tenant && `/tenants/${tenant.id}`);
}

/** Whoever asks for runs. With `tenantUid`, only that tenant's runs are found. */
export interface RunReader extends Pick<Input<unknown, unknown, unknown>, "principal" | "exchange"> {
  tenantUid?: string | undefined;
}

/** The run that emitted an event is the platform's, so a tenant does not learn its id. */
function viewFor<View extends RunSummaryView>({ principal }: RunReader, run: View): View {
  return principal.role === "admin" ? run : { ...run, parent: null };
}

export async function list(
  engine: Engine,
  query: z.infer<typeof listQuery>,
  reader: RunReader,
): Promise<{ runs: RunSummaryView[]; next: string | null }> {
  const { database } = engine;
  const { id, script, module, limit, brief, ...rest } = query;
  if (id) {
    const found = await showSummaries(engine, (await searchRuns(database, id, reader.tenantUid)).slice(0, limit));
    return { runs: found.map((run) => viewFor(reader, run)), next: null };
  }
  const filter = {
    ...rest,
    tenantUid: reader.tenantUid,
    kind: script ? "script" : module && "module",
    target: script ?? module,
  };
  const runs = brief
    ? await showSummaries(engine, await listRuns(database, filter, limit))
    : await showRuns(engine, await readRuns(database, filter, limit, "DESC"), reader.exchange);
  const last = runs.at(-1)?.id;
  const hasMore = last !== undefined && (await listRuns(database, { ...filter, before: last }, 1)).length > 0;
  return { runs: runs.map((run) => viewFor(reader, run)), next: hasMore ? last : null };
}

export type Change = (engine: Engine, run: Run) => Promise<Fault | undefined>;

export async function find({ database }: Engine, id: string, tenantUid?: string): Promise<Run | Fault> {
  return (ID_PATTERN.test(id) && (await findRun(database, id, tenantUid))) || NO_RUN;
}

/** Shows a run, after `change` if there is one. */
export async function show(engine: Engine, id: string, reader: RunReader, change?: Change): Promise<RunView | Fault> {
  const run = await find(engine, id, reader.tenantUid);
  if (isFault(run)) return run;
  if (change) return (await change(engine, run)) ?? show(engine, id, reader);
  return viewFor(reader, (await showRuns(engine, [run], reader.exchange))[0] as RunView);
}
