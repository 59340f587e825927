/** The commands for a tenant's scripts. */
import { parse } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import type { ScriptVersion } from "../../admin/responses.ts";
import { DiagnosticError, UserError } from "../../core/diagnostic.ts";
import { say } from "../output.ts";
import {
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
}

async function upload(file: string, options: DeployOptions): Promise<void> {
  const { name = parse(file).name, dryRun = false, ifMatch } = options;
  const { packScript } = await import("../pack.ts");
  const { source, isBundle } = await packScript(file, name);
  const client = await (dryRun ? connectIfPossible(options) : connect(options));
  if (!client) return say(`${name} compiles. With a token, the gateway would also try it under the tenant's limits.`);

  const tenant = await tenantOf(client, options.tenant);
  const headers = ifMatch === undefined ? undefined : { "if-match": `"${encodeURIComponent(ifMatch)}"` };
  const input = { tenant, name, query: { dryRun: String(dryRun) }, body: source, headers };
  const answer = await client.send("PUT /tenants/{tenant}/scripts/{name}", input).catch((error) => {
    if (!(error instanceof ApiError) || error.problem.code !== "INVALID_SCRIPT") throw error;
    // In a bundle, the place may be in any of its files.
    const { line, column, detail } = error.problem;
    throw new DiagnosticError([{ file, message: detail, ...(isBundle ? {} : { line, column }) }]);
  });
  if (!answer) return say(`${name} passed the gateway's checks. Nothing was changed.`);
  const url = `${client.url}/tenant/${tenant}/script/${name}`;
  show(options, { ...answer, url }, [`${name}: version ${answer.version} is live at ${url}`]);
}

export function deploy(program: Command): void {
  tenantCommand(program, "deploy")
    .description("bundle scripts with their imports, and upload them as a tenant's")
    .argument("<files...>")
    .option("--name <name>", "the script's name (default: its file's, without the extension)")
    .option("--dry-run", "only check")
    .option("--if-match <version>", "refuse unless this is the live version")
    .action(async (files: string[], options: DeployOptions) => {
      if (files.length > 1 && (options.name ?? options.ifMatch) !== undefined) {
        throw new UserError("--name and --if-match are about one script, so they take one file.");
      }
      for (const file of files) await upload(file, options);
    });
}

function parseVersion(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError("A version is a whole number from 1.");
}

export function rollback(program: Command): void {
  tenantCommand(program, "rollback")
    .description("make an earlier version of a tenant's script live")
    .argument("<script>")
    .argument("[version]", "default: the one before the live one", parseVersion)
    .action(async (name: string, version: number | undefined, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("POST /tenants/{tenant}/scripts/{name}/rollback", {
        tenant,
        name,
        body: { version },
      });
      show(options, answer, [`${name}: version ${answer.version} is live`]);
    });
}

function formatVersion({ name, version, createdAt, sizeBytes, active }: ScriptVersion): string {
  return [name, `version ${version}`, createdAt, `${sizeBytes} bytes`, active ? "live" : ""].join("\t").trimEnd();
}

export function tenantScripts(parent: Command): void {
  tenantCommand(parent, "scripts")
    .description("list a tenant's scripts")
    .action(async (options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("GET /tenants/{tenant}/scripts", { tenant });
      if (answer.scripts.length === 0) say("No scripts yet. Upload one with `mik deploy <file>`.");
      show(options, answer, answer.scripts.map(formatVersion));
    });

  tenantCommand(parent, "versions")
    .description("list the kept versions of a script")
    .argument("<script>")
    .action(async (name: string, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("GET /tenants/{tenant}/scripts/{name}/versions", { tenant, name });
      show(options, answer, answer.versions.map(formatVersion));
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
