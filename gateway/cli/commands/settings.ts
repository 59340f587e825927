/** `mik tenant settings`. */
import type { Command } from "commander";
import type { ScriptSettingsView } from "../../admin/responses.ts";
import { collectList } from "../options.ts";
import { connectAsTenant, show, type TenantOptions, tenantCommand } from "../remote.ts";

/** Undefined leaves a setting as it is, and false takes it away. */
interface SettingsOptions extends TenantOptions {
  public?: boolean;
  cron?: string | false;
  timezone?: string;
  events?: string[] | false;
}

function formatSettings(settings: ScriptSettingsView): string[] {
  return [
    `public\t${settings.public ? "yes" : "no"}`,
    `cron\t${settings.cron ?? "none"}`,
    `timezone\t${settings.timezone}`,
    `events\t${settings.events.join(", ") || "none"}`,
    ...(settings.nextRunAt ? [`next run\t${settings.nextRunAt}`] : []),
  ];
}

async function showOrChange(name: string, options: SettingsOptions): Promise<void> {
  const [client, tenant] = await connectAsTenant(options);
  let settings = await client.send("GET /tenants/{tenant}/scripts/{name}/settings", { tenant, name });
  if ((options.public ?? options.cron ?? options.timezone ?? options.events) !== undefined) {
    // The gateway replaces all but `public`, so what was not mentioned is sent back.
    const { cron = settings.cron, timezone = settings.timezone, events = settings.events } = options;
    const body = { public: options.public, cron: cron === false ? null : cron, timezone, events: events || [] };
    settings = await client.send("PUT /tenants/{tenant}/scripts/{name}/settings", { tenant, name, body });
  }
  show(options, settings, formatSettings(settings));
}

export function tenantSettings(parent: Command): void {
  tenantCommand(parent, "settings")
    .description("show a script's settings, or change those that are named")
    .argument("<script>")
    .option("--public", "give it a URL")
    .option("--no-public", "take its URL away")
    .option("--cron <schedule>", 'start runs of it at these times, such as "0 3 * * *" or "every day at 3am"')
    .option("--no-cron", "end its schedule")
    .option("--timezone <zone>", "the schedule's time zone, such as Europe/Paris")
    .option("--events <names>", "subscribe it to just these events, with commas between them", collectList)
    .option("--no-events", "end its subscriptions")
    .action(showOrChange);
}
