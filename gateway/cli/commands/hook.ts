/** `mik tenant hook`. */
import type { Command } from "commander";
import { UserError } from "../../core/diagnostic.ts";
import { readJson } from "../input.ts";
import { say } from "../output.ts";
import { connectAsTenant, show, type TenantOptions, tenantCommand } from "../remote.ts";

interface HookOptions extends TenantOptions {
  input?: string;
  caller?: string;
}

async function call(name: string, options: HookOptions): Promise<void> {
  const body = await readJson("input", options.input);
  const [client, tenant] = await connectAsTenant(options);
  const request = { query: { caller: options.caller }, headers: { "content-type": "application/json" }, body };
  const answer = await client.send("POST /tenants/{tenant}/hooks/{name}", { tenant, name, ...request });
  say(`${answer.status} from ${answer.source === "tenant" ? "the tenant's script" : "the platform's default"}`);
  try {
    show(options, answer, [JSON.stringify(answer.body)]);
  } catch (thrown) {
    if (!(thrown instanceof RangeError)) throw thrown;
    throw new UserError("The answer nests too deep to be printed.");
  }
  if (answer.status >= 400) process.exitCode = 1;
}

export function tenantHook(parent: Command): void {
  tenantCommand(parent, "hook")
    .description("call a hook for a tenant, and print the body of its answer")
    .argument("<name>")
    .option("--input <json>", "the hook's req.body, or @file, or @- for standard input")
    .option("--caller <text>", "calls with the same text reach the same side of a canary")
    .action(call);
}
