/** The commands for a tenant's scripts. */
import { parse } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import type { KeptVersion, ScriptVersion, ScriptView } from "../../admin/responses.ts";
import { DiagnosticError, UserError } from "../../core/diagnostic.ts";
import { count, say } from "../output.ts";
import {
  type AdminClient,
  ApiError,
  connect,
  connectAsTenant,
  connectIfPossible,
  show,
  type TenantOptions,
  tenantCommand,
  tenantOf,
} from "../remote.ts";

interface DeployOptions extends TenantOptions {
  name?: string;
  dryRun?: boolean;
  ifMatch?: string;
  weight?: string;
  /** True unless `--no-public` is given, and then the setting stays as it is. */
  public: boolean;
}

/** A gateway from before hooks and canaries tells only of the version. */
type ListedScript = ScriptVersion & Partial<ScriptView>;

async function findScript(client: AdminClient, tenant: string, name: string): Promise<ListedScript | undefined> {
  const { scripts } = await client.send("GET /tenants/{tenant}/scripts", { tenant });
  return scripts.find((script) => script.name === name);
}

function parseWeight(text: string): string {
  const digits = /^(\d{1,3})%?$/.exec(text)?.[1];
  if (digits && Number(digits) <= 100) return String(Number(digits));
  throw new InvalidArgumentError("A weight is a percentage of the calls: a whole number from 0 to 100.");
}

function formatWritten({ name, version, weight }: { name: string; version: number; weight?: number }): string {
  return `${name}: version ${version} ${weight === undefined ? "is live" : `takes ${weight}% of the calls`}`;
}

async function upload(file: string, options: DeployOptions): Promise<void> {
  const { name = parse(file).name, dryRun = false, ifMatch, weight } = options;
  const { packScript } = await import("../pack.ts");
  const { source, isBundle } = await packScript(file, name);
  const client = await (dryRun ? connectIfPossible(options) : connect(options));
  if (!client) return say(`${name} compiles. With a token, the gateway would also try it under the tenant's limits.`);

  const tenant = await tenantOf(client, options.tenant);
  const headers = ifMatch === undefined ? undefined : { "if-match": `"${encodeURIComponent(ifMatch)}"` };
  const query = { dryRun: String(dryRun), weight, public: options.public ? undefined : "false" };
  const input = { tenant, name, query, body: source, headers };
  const answer = await client.send("PUT /tenants/{tenant}/scripts/{name}", input).catch((error) => {
    if (!(error instanceof ApiError) || error.problem.code !== "INVALID_SCRIPT") throw error;
    // In a bundle, the place may be in any of its files.
    const { line, column, detail } = error.problem;
    throw new DiagnosticError([{ file, message: detail, ...(isBundle ? {} : { line, column }) }]);
  });
  if (!answer) return say(`${name} passed the gateway's checks. Nothing was changed.`);
  // It is deployed, so failing to learn where must not fail the command.
  const script = await findScript(client, tenant, name).catch(() => undefined);
  const url = script && script.settings?.public !== false ? `${client.url}/tenant/${tenant}/script/${name}` : null;
  const place = url ? ` at ${url}` : script ? (script.isHook ? ", as a hook" : ", with no URL") : "";
  show(options, { ...answer, url }, [formatWritten(answer) + place]);
}

export function deploy(program: Command): void {
  tenantCommand(program, "deploy")
    .description("bundle scripts with their imports, and upload them as a tenant's")
    .argument("<files...>")
    .option("--name <name>", "the script's name (default: its file's, without the extension)")
    .option("--dry-run", "only check")
    .option("--if-match <version>", "refuse unless this is the live version")
    .option("--no-public", "give it no URL")
    .option("--weight <percent>", "make it a canary, which takes this share of the calls", parseWeight)
    .action(async (files: string[], options: DeployOptions) => {
      if (files.length > 1 && (options.name ?? options.ifMatch) !== undefined) {
        throw new UserError("--name and --if-match are about one script, so they take one file.");
      }
      for (const file of files) await upload(file, options);
    });
}

export function promote(program: Command): void {
  tenantCommand(program, "promote")
    .description("give a script's canary all the calls")
    .argument("<script>")
    .option("--weight <percent>", "give it only this share", parseWeight)
    .action(async (name: string, options: TenantOptions & { weight?: string }) => {
      const [client, tenant] = await connectAsTenant(options);
      const query = { weight: options.weight };
      const answer = await client.send("POST /tenants/{tenant}/scripts/{name}/promote", { tenant, name, query });
      show(options, answer, [formatWritten(answer)]);
    });
}

function parseVersion(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError("A version is a whole number from 1.");
}

export function rollback(program: Command): void {
  tenantCommand(program, "rollback")
    .description("end a script's canary, or make an earlier version live")
    .argument("<script>")
    .argument("[version]", "default: the live one if it has a canary, or else the one before it", parseVersion)
    .action(async (name: string, version: number | undefined, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const canary = (await findScript(client, tenant, name))?.canary;
      const answer = await client.send("POST /tenants/{tenant}/scripts/{name}/rollback", {
        tenant,
        name,
        body: { version },
      });
      if (canary && canary.version !== answer.version) say(`The canary, version ${canary.version}, has ended.`);
      show(options, answer, [formatWritten(answer)]);
    });
}

/** Further columns go after the first five, which programs may read. */
function formatVersion(record: ScriptVersion, role: string, further: string[]): string {
  const { name, version, createdAt, sizeBytes } = record;
  return [name, `version ${version}`, createdAt, `${sizeBytes} bytes`, role, ...further].join("\t").trimEnd();
}

function formatScript({ isHook, settings, canary, ...record }: ListedScript): string {
  const notes = [
    isHook ? "hook" : settings?.public === false && "no URL",
    settings?.cron && `cron ${JSON.stringify(settings.cron)} in ${settings.timezone}, next at ${settings.nextRunAt}`,
    settings?.events.length && `events ${settings.events.join(", ")}`,
    canary && `canary: version ${canary.version} at ${canary.weight}%`,
  ];
  const shown = notes.filter((note) => typeof note === "string");
  return formatVersion(record, "live", shown);
}

function formatKept({ weight, stats, ...record }: ScriptVersion & Partial<KeptVersion>, canary?: number): string {
  const role = record.active ? "live" : record.version === canary ? "canary" : "";
  if (!stats) return formatVersion(record, role, []);
  const { calls, errors, meanMs, p95Ms } = stats;
  const latency = Object.entries({ mean: meanMs, p95: p95Ms }).flatMap(([label, ms]) =>
    ms === null ? [] : `${label} ${Number(ms.toFixed(1))} ms`,
  );
  return formatVersion(record, role, [`${weight}%`, count(calls, "call"), count(errors, "error"), ...latency]);
}

export function tenantScripts(parent: Command): void {
  tenantCommand(parent, "scripts")
    .description("list a tenant's scripts, with their hooks, schedules and canaries")
    .action(async (options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("GET /tenants/{tenant}/scripts", { tenant });
      if (answer.scripts.length === 0) say("No scripts yet. Upload one with `mik deploy <file>`.");
      show(options, answer, answer.scripts.map(formatScript));
    });

  tenantCommand(parent, "versions")
    .description("list the kept versions of a script, with their weights, calls, errors and latency")
    .argument("<script>")
    .action(async (name: string, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("GET /tenants/{tenant}/scripts/{name}/versions", { tenant, name });
      const canary = (await findScript(client, tenant, name))?.canary?.version;
      const lines = answer.versions.map((version) => formatKept(version, canary));
      show(options, answer, lines);
    });

  tenantCommand(parent, "source")
    .description("print the source of a script")
    .argument("<script>")
    .argument("[version]", "default: the live one")
    .action(async (name: string, version: string | undefined, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const query = { version: version || undefined };
      const answer = await client.send("GET /tenants/{tenant}/scripts/{name}", { tenant, name, query });
      if (options.json || process.stdout.isTTY) show(options, answer, answer.source.split(/\r?\n/));
      else process.stdout.write(answer.source);
    });

  tenantCommand(parent, "undeploy")
    .description("delete a script, with all its versions")
    .argument("<script>")
    .action(async (name: string, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      await client.send("DELETE /tenants/{tenant}/scripts/{name}", { tenant, name });
      say(`Deleted "${name}"`);
    });
}
