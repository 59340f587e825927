/** `mik tenant hook`. */
import type { Command } from "commander";
import { findJsonFault } from "../../../sdk/http/json.ts";
import { UserError } from "../../core/diagnostic.ts";
import { say } from "../output.ts";
import { connectAsTenant, show, type TenantOptions, tenantCommand } from "../remote.ts";

interface HookOptions extends TenantOptions {
  input?: string;
  caller?: string;
}

/** It stays text, so that no number in it is rounded. */
async function readJson(input: string): Promise<string> {
  const { readText } = await import("../input.ts");
  const json = input.startsWith("@") ? await readText(input.slice(1)) : input;
  const fault = findJsonFault(json);
  if (fault) throw new UserError(`The input is not JSON: ${fault}.`);
  return json;
}

async function call(name: string, options: HookOptions): Promise<void> {
  const body = options.input === undefined ? undefined : await readJson(options.input);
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
