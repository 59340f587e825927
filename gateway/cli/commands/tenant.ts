import type { Command } from "commander";
import { UserError } from "../../core/diagnostic.ts";
import type { TenantLine } from "../../tenants/logs.ts";
import { apiPath } from "../client.ts";
import { type ProjectOptions, projectCommand } from "../options.ts";
import { count, say } from "../output.ts";
import {
  connect,
  type RemoteOptions,
  remoteCommand,
  show,
  type TenantOptions,
  tenantCommand,
  tenantOf,
} from "../remote.ts";
import { tenantScripts } from "./scripts.ts";

interface Listed {
  id: string;
  createdAt: string;
}

function showToken(options: RemoteOptions, answer: { id: string; token: string }): void {
  say(`The token of "${answer.id}", which is not shown again:`);
  show(options, answer, [answer.token]);
}

async function list(options: RemoteOptions): Promise<void> {
  const client = await connect(options);
  const tenants: Listed[] = [];
  for (let path: string | null = "/tenants"; path !== null; ) {
    const page: { tenants: Listed[]; next: string | null } = await client.send("GET", path);
    tenants.push(...page.tenants);
    path = page.next && apiPath`/tenants?after=${page.next}`;
  }
  if (tenants.length === 0) say("No tenants yet. Make one with `mik tenant create <id>`.");
  show(
    options,
    { tenants },
    tenants.map(({ id, createdAt }) => `${id}\t${createdAt}`),
  );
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
  const config = await loadBuildConfig(options.config);
  const tenants = await transferTenants(config);
  if (tenants) say(`Copied ${count(tenants.copied, "tenant")} to PostgreSQL; ${tenants.alreadyThere} there already.`);
  const runs = await transferRuns(config);
  if (runs) {
    const { copied, unfinished, alreadyThere } = runs;
    say(`Copied ${count(copied, "run")} to PostgreSQL, ${unfinished} unfinished; ${alreadyThere} there already.`);
  }
  if (!tenants && !runs) throw new UserError(`There is nothing to copy: ${config.server.data} has no tenants or runs.`);
  say("The embedded data is unchanged.");
}

export function tenant(program: Command): void {
  const parent = program.command("tenant").description("manage the tenants of a running gateway");

  remoteCommand(parent, "create")
    .description("create a tenant, and print its token")
    .argument("<id>")
    .action(async (id: string, options: RemoteOptions) => {
      showToken(options, await (await connect(options)).send("POST", "/tenants", { body: { id } }));
    });

  remoteCommand(parent, "list").description("list the tenants").action(list);

  tenantCommand(parent, "rotate")
    .description("replace a tenant's token, and print the new one")
    .argument("[id]", "the same as --tenant")
    .action(async (named: string | undefined, options: TenantOptions) => {
      const client = await connect(options);
      const id = await tenantOf(client, named ?? options.tenant);
      showToken(options, await client.send("POST", apiPath`/tenants/${id}/token`));
    });

  remoteCommand(parent, "delete")
    .description("delete a tenant, with all its data")
    .argument("<id>")
    .action(async (id: string, options: RemoteOptions) => {
      await (await connect(options)).send("DELETE", apiPath`/tenants/${id}`);
      say(`Deleted "${id}"`);
    });

  tenantCommand(parent, "logs")
    .description("print a tenant's recent log lines and errors")
    .argument("[id]", "the same as --tenant")
    .action(async (named: string | undefined, options: TenantOptions) => {
      const client = await connect(options);
      const id = await tenantOf(client, named ?? options.tenant);
      const answer = await client.send<{ logs: TenantLine[] }>("GET", apiPath`/tenants/${id}/logs`);
      show(options, answer, answer.logs.map(formatLine));
    });

  tenantScripts(parent);

  projectCommand(parent, "migrate")
    .description("copy embedded tenants and runs into the PostgreSQL of [cluster]; stop the gateway first")
    .action(migrate);
}
