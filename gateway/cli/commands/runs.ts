/** `mik runs`. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import type { RunView } from "../../admin/responses.ts";
import { readJson } from "../input.ts";
import { say } from "../output.ts";
import { connect, type RemoteOptions, remoteCommand, show, type TenantOptions, tenantCommand } from "../remote.ts";
import { pageLine, runLine, runLines, scheduleLine } from "../run-lines.ts";

const POLL_MS = 250;
const FILTERS = ["status", "script", "module", "schedule", "event", "parent", "before", "limit"] as const;

interface StartOptions extends TenantOptions {
  wait?: boolean;
}

type Client = Awaited<ReturnType<typeof connect>>;
type NewRunOptions = StartOptions & {
  input?: string;
  id?: string;
  delay?: number | string;
  retries?: number;
  backoffMs?: number;
};

function parseJson(json: string | undefined): unknown {
  return json === undefined ? undefined : JSON.parse(json);
}

/** The gateway reads any other text, such as `3d` or a date. */
function toDelay(given: string): number | string {
  return /^\d+$/.test(given) ? Number(given) : given;
}

/** The client, and the tenant that was named or whose token it has. Null is the admin, who reaches all runs. */
async function reach(options: TenantOptions): Promise<[client: Client, tenant: string | null]> {
  const client = await connect(options);
  return [client, options.tenant ?? (await client.send("GET /whoami", {})).tenant];
}

function fetchRun(client: Client, tenant: string | null, id: string): Promise<RunView> {
  return tenant === null
    ? client.send("GET /runs/{id}", { id })
    : client.send("GET /tenants/{tenant}/runs/{id}", { tenant, id });
}

/** Queues a run, and prints its id or, with `--wait`, the run once it has ended. */
async function queue(
  options: StartOptions,
  send: (client: Client, tenant: string | null) => Promise<{ id: string }>,
): Promise<void> {
  const [client, tenant] = await reach(options);
  const { id } = await send(client, tenant);
  if (!options.wait) return show(options, { id }, [id]);
  for (let hasWaited = false; ; await sleep(POLL_MS)) {
    const run = await fetchRun(client, tenant, id);
    if (run.status === "failed") process.exitCode = 1;
    if (run.endedAt) return show(options, run, runLines(run));
    if (run.status !== "waiting" || hasWaited) continue;
    hasWaited = true;
    say(`The run is waiting. \`mik runs inspect ${id}\` shows what for.`);
  }
}

async function list(options: TenantOptions & Partial<Record<(typeof FILTERS)[number], string>>): Promise<void> {
  const query = { ...Object.fromEntries(FILTERS.map((key) => [key, options[key]])), brief: "true" };
  const [client, tenant] = await reach(options);
  const page = await (tenant === null
    ? client.send("GET /runs", { query })
    : client.send("GET /tenants/{tenant}/runs", { tenant, query }));
  show(options, page, page.runs.map(runLine));
  if (page.runs.length === 0) say("No runs.");
  if (page.next) say(`There are more. Add --before ${page.next}`);
}

async function listPages(options: TenantOptions & { before?: string; limit?: string }): Promise<void> {
  const query = { before: options.before, limit: options.limit };
  const [client, tenant] = await reach(options);
  const answer = await (tenant === null
    ? client.send("GET /pages", { query })
    : client.send("GET /tenants/{tenant}/pages", { tenant, query }));
  show(options, answer, answer.pages.map(pageLine));
  if (answer.pages.length === 0) say("No open pages.");
  if (answer.next) say(`There are more. Add --before ${answer.next}`);
}

async function wake(id: string, name: string | undefined, options: TenantOptions): Promise<void> {
  const [client, tenant] = await reach(options);
  const body = { name };
  const run = await (tenant === null
    ? client.send("POST /runs/{id}/wake", { id, body })
    : client.send("POST /tenants/{tenant}/runs/{id}/wake", { tenant, id, body }));
  show(options, run, [runLine(run)]);
}

async function signal(key: string, options: TenantOptions & { payload?: string; run?: string }): Promise<void> {
  const payload = await readJson("payload", options.payload);
  const [client, tenant] = await reach(options);
  const id = options.run;
  if (id !== undefined) {
    const body = { key, payload: parseJson(payload) };
    const run = await (tenant === null
      ? client.send("POST /runs/{id}/signal", { id, body })
      : client.send("POST /tenants/{tenant}/runs/{id}/signal", { tenant, id, body }));
    return show(options, run, [runLine(run)]);
  }
  const request = { key, body: payload, headers: { "content-type": "application/json" } };
  const answer = await (tenant === null
    ? client.send("POST /signals/{key}", request)
    : client.send("POST /tenants/{tenant}/signals/{key}", { tenant, ...request }));
  show(options, answer, []);
  say("The signal is stored.");
}

export function runs(program: Command): void {
  const parent = program.command("runs").description("manage the background work of a running gateway");
  const queueing = (name: string, command = tenantCommand): Command =>
    command(parent, name).option("-w, --wait", "wait for the run to end, and exit with 1 if it fails");

  queueing("start")
    .description("start a run of a script, and print its id")
    .argument("<script>")
    .option("--input <json>", "the script's req.body, or @file")
    .option("--id <id>", "the same id again starts nothing, and names the same run")
    .option("--delay <duration>", "the wait before it starts: milliseconds, or text such as 3d", toDelay)
    .option("--retries <count>", "how often to try again after a failure", Number)
    .option("--backoff-ms <ms>", "the wait before the first retry", Number)
    .action(async (script: string, options: NewRunOptions) => {
      const { input, id, delay, retries, backoffMs } = options;
      const body = { script, input: parseJson(await readJson("input", input)), id, delay, retries, backoffMs };
      await queue(options, (client, tenant) =>
        tenant === null
          ? client.send("POST /runs", { body })
          : client.send("POST /tenants/{tenant}/runs", { tenant, body }),
      );
    });

  tenantCommand(parent, "list")
    .description("list runs, newest first")
    .option("--status <status>", "queued, running, waiting, completed or failed")
    .option("--script <name>", "only those of this script")
    .option("--module <name>", "only those of this module")
    .option("--schedule <name>", "only those of this schedule")
    .option("--event <name>", "only those of this event")
    .option("--parent <id>", "only those that this run's events started")
    .option("--before <id>", "only those older than this run")
    .option("--limit <count>", "how many (default: 50)")
    .action(list);

  tenantCommand(parent, "inspect")
    .alias("show")
    .description("show a run, step by step")
    .argument("<id>")
    .action(async (id: string, options: TenantOptions) => {
      const run = await fetchRun(...(await reach(options)), id);
      show(options, run, runLines(run));
    });

  tenantCommand(parent, "cancel")
    .description("stop a run")
    .argument("<id>")
    .action(async (id: string, options: TenantOptions) => {
      const [client, tenant] = await reach(options);
      const run = await (tenant === null
        ? client.send("POST /runs/{id}/cancel", { id })
        : client.send("POST /tenants/{tenant}/runs/{id}/cancel", { tenant, id }));
      show(options, run, [runLine(run)]);
    });

  tenantCommand(parent, "wake")
    .description("end a run's sleeps or its delay now")
    .argument("<id>")
    .argument("[name]", "only this sleep, or this wait for a signal, which times out")
    .action(wake);

  tenantCommand(parent, "signal")
    .description("send a signal, which is kept if no run waits for it yet")
    .argument("<key>")
    .option("--payload <json>", "what host.waitFor gives, or @file")
    .option("--run <id>", "send it to this run alone, which must be waiting for it")
    .action(signal);

  tenantCommand(parent, "pages")
    .description("list the pages that wait for a person, with their URLs")
    .option("--before <next>", "go on where the last list ended")
    .option("--limit <count>", "how many (default: 50)")
    .action(listPages);

  queueing("retry")
    .description("resume a failed run after its finished steps")
    .argument("<id>")
    .option("--latest", "move it to the script's current version")
    .action(async (id: string, options: StartOptions & { latest?: boolean }) => {
      const body = { latest: options.latest };
      await queue(options, (client, tenant) =>
        tenant === null
          ? client.send("POST /runs/{id}/retry", { id, body })
          : client.send("POST /tenants/{tenant}/runs/{id}/retry", { tenant, id, body }),
      );
    });

  remoteCommand(parent, "schedules")
    .description("list the schedules, with their next times and last runs")
    .action(async (options: RemoteOptions) => {
      const answer = await (await connect(options)).send("GET /schedules", {});
      show(options, answer, answer.schedules.map(scheduleLine));
      if (answer.schedules.length === 0) say("No schedules. Add [[schedules]] to mik.toml.");
    });

  queueing("fire", remoteCommand)
    .description("start a schedule's run now, and print its id")
    .argument("<schedule>")
    .action(async (name: string, options: StartOptions) => {
      await queue(options, (client) => client.send("POST /schedules/{name}/fire", { name }));
    });
}
