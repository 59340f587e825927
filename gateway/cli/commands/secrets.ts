/** `mik tenant secret`. */
import type { Command } from "commander";
import { UserError } from "../../core/diagnostic.ts";
import { askHidden, readText } from "../input.ts";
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

interface SetOptions extends TenantOptions {
  fromFile?: string;
}

/** The name goes into a URL, which is logged. `NAME=value` must not get that far, or be repeated in the message. */
async function checkName(name: string): Promise<void> {
  const { secretName } = await import("../../tenants/names.ts");
  const issue = secretName.safeParse(name).error?.issues[0];
  if (issue) throw new UserError(`A secret's name ${issue.message}. Give the value apart from it.`);
}

/** Editors and `echo` end a file with a line break, which is not part of the value. */
async function readValue(name: string, file: string | undefined): Promise<string> {
  if ((file ?? "-") === "-" && process.stdin.isTTY) return askHidden(`Value of ${name} (hidden): `);
  return (await readText(file ?? "-")).replace(/(\r\n|\n|\r)$/, "");
}

async function set(name: string, given: string | undefined, options: SetOptions): Promise<void> {
  if (given !== undefined && options.fromFile !== undefined)
    throw new UserError("Give a value or --from-file, not both.");
  await checkName(name);
  const [client, tenant] = await connectAsTenant(options);
  const value = given ?? (await readValue(name, options.fromFile));
  if (value === "") throw new UserError(`The value is empty. To remove it, run \`mik tenant secret delete ${name}\`.`);
  await client.send("PUT /tenants/{tenant}/secrets/{name}", { tenant, name, body: value });
  say(`Set ${name}`);
  // Nobody can read it back to find out why it does not work.
  if (value !== value.trim()) say("Its value begins or ends with white space, which was kept.");
  if (value.includes("\r")) say("Its value has carriage returns, as in a file from Windows, which were kept.");
}

export function tenantSecrets(tenantParent: Command): void {
  const parent = tenantParent.command("secret").description("manage the secrets that a tenant's scripts see");

  tenantCommand(parent, "set")
    .description("set a secret, from standard input, a file or a hidden prompt")
    .argument("<NAME>")
    .argument("[value]", "the shell's history and the list of processes show this")
    .option("--from-file <file>", "read the value from this file")
    .action(set);

  tenantCommand(parent, "list")
    .description("list the names of the secrets")
    .action(async (options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("GET /tenants/{tenant}/secrets", { tenant });
      if (answer.secrets.length === 0) say("No secrets yet. Set one with `mik tenant secret set <NAME>`.");
      show(options, answer, answer.secrets);
    });

  tenantCommand(parent, "delete")
    .description("delete a secret")
    .argument("<NAME>")
    .action(async (name: string, options: TenantOptions) => {
      await checkName(name);
      const [client, tenant] = await connectAsTenant(options);
      await client.send("DELETE /tenants/{tenant}/secrets/{name}", { tenant, name });
      say(`Deleted ${name}`);
    });

  remoteCommand(parent, "rekey")
    .description("encrypt every tenant's secrets under the first key in the gateway's MIK_SECRETS_KEY (admin only)")
    .option("--discard", "delete the secrets that no key opens, for when a key is lost")
    .action(async (options: RemoteOptions & { discard?: boolean }) => {
      const answer = await (await connect(options)).send("POST /secrets/rekey", { body: { discard: options.discard } });
      show(options, answer, [`${count(answer.rekeyed, "secret")} encrypted anew, ${answer.discarded} discarded`]);
    });
}
