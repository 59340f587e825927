import type { Command } from "commander";
import type { ApiResponse, TenantLine, TenantToken, TenantView } from "../../admin/responses.ts";
import { UserError } from "../../core/diagnostic.ts";
import { type ProjectOptions, projectCommand } from "../options.ts";
import { count, say } from "../output.ts";
import {
  connect,
  connectAsTenant,
  type RemoteOptions,
  remoteCommand,
  show,
  type TenantOptions,
  tenantCommand,
} from "../remote.ts";
import { tenantHook } from "./hook.ts";
import { tenantLimits, tenantUsage } from "./limits.ts";
import { tenantScripts } from "./scripts.ts";
import { tenantSecrets } from "./secrets.ts";
import { tenantSettings } from "./settings.ts";

function showToken(options: RemoteOptions, answer: TenantToken): void {
  say(`The token of "${answer.id}", which is not shown again:`);
  show(options, answer, [answer.token]);
}

async function list(options: RemoteOptions): Promise<void> {
  const client = await connect(options);
  const tenants: TenantView[] = [];
  let after: string | null = null;
  do {
    const page: ApiResponse<"GET /tenants"> = await client.send("GET /tenants", { query: { after } });
    tenants.push(...page.tenants);
    after = page.next;
  } while (after !== null);
  if (tenants.length === 0) say("No tenants yet. Make one with `mik tenant create <id>`.");
  const lines = tenants.map(({ id, createdAt }) => `${id}\t${createdAt}`);
  show(options, { tenants }, lines);
}

/** Lines after a record's first are indented, so that one record cannot pass for two. */
function formatLine({ time, level, script, module, message, fields, stack }: TenantLine): string {
  const head = [time, level, script ?? module, message, JSON.stringify(fields)].join(" ").trimEnd();
  return (stack ? `${head}\n${stack}` : head).replaceAll("\n", "\n  ");
}

async function migrate(options: ProjectOptions): Promise<void> {
  const { loadBuildConfig } = await import("../../config/index.ts");
  const { transferTenants } = await import("../../tenants/store/transfer.ts");
  const { transferRuns } = await import("../../background/transfer.ts");
  const { transferUsage } = await import("../../tenants/usage.ts");
  const { transferKv } = await import("../../capabilities/kv/transfer.ts");
  const config = await loadBuildConfig(options.config, { env: options.env });
  const tenants = await transferTenants(config);
  if (tenants) say(`Copied ${count(tenants.copied, "tenant")} to PostgreSQL; ${tenants.alreadyThere} there already.`);
  const runs = await transferRuns(config);
  if (runs) {
    const { copied, unfinished, alreadyThere } = runs;
    say(`Copied ${count(copied, "run")} to PostgreSQL, ${unfinished} unfinished; ${alreadyThere} there already.`);
  }
  const days = await transferUsage(config);
  if (days !== undefined) say(`Copied ${count(days, "day")} of tenants' usage to PostgreSQL.`);
  const keys = await transferKv(config);
  if (keys !== undefined) say(`Copied ${count(keys, "kv key")} to PostgreSQL.`);
  if ([tenants, runs, days, keys].every((copied) => copied === undefined)) {
    throw new UserError(`There is nothing to copy: ${config.server.data} has no tenants or runs.`);
  }
  say("The embedded data is unchanged.");
}

export function tenant(program: Command): void {
  const parent = program.command("tenant").description("manage the tenants of a running gateway");

  remoteCommand(parent, "create")
    .description("create a tenant, and print its token")
    .argument("<id>")
    .action(async (id: string, options: RemoteOptions) => {
      showToken(options, await (await connect(options)).send("POST /tenants", { body: { id } }));
    });

  remoteCommand(parent, "list").description("list the tenants").action(list);

  tenantCommand(parent, "rotate")
    .description("replace a tenant's token, and print the new one")
    .argument("[id]", "the same as --tenant")
    .action(async (named: string | undefined, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options, named);
      showToken(options, await client.send("POST /tenants/{tenant}/token", { tenant }));
    });

  remoteCommand(parent, "delete")
    .description("delete a tenant, with all its data")
    .argument("<id>")
    .action(async (id: string, options: RemoteOptions) => {
      await (await connect(options)).send("DELETE /tenants/{tenant}", { tenant: id });
      say(`Deleted "${id}"`);
    });

  tenantCommand(parent, "logs")
    .description("print a tenant's recent log lines and errors")
    .argument("[id]", "the same as --tenant")
    .action(async (named: string | undefined, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options, named);
      const answer = await client.send("GET /tenants/{tenant}/logs", { tenant });
      show(options, answer, answer.logs.map(formatLine));
    });

  for (const add of [tenantScripts, tenantSettings, tenantSecrets, tenantHook, tenantUsage, tenantLimits]) add(parent);

  projectCommand(parent, "migrate")
    .description("copy embedded tenants, runs, usage and kv into the PostgreSQL of [cluster]; stop the gateway first")
    .action(migrate);
}
