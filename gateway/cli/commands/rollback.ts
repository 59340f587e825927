import { type Command, InvalidArgumentError } from "commander";
import { connectAsTenant, show, type TenantOptions, tenantCommand } from "../remote.ts";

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
