import { parse } from "node:path";
import type { Command } from "commander";
import { DiagnosticError, UserError } from "../../core/diagnostic.ts";
import { ApiError } from "../client.ts";
import { say } from "../output.ts";
import { connect, connectIfPossible, show, type TenantOptions, tenantCommand, tenantOf } from "../remote.ts";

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
