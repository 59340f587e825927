/** `mik tenant limits` and `mik tenant usage`. */
import { isIPv6 } from "node:net";
import type { Command } from "commander";
import type { TenantDetail, UsageDay } from "../../admin/responses.ts";
import { UserError } from "../../core/diagnostic.ts";
import { isJson } from "../../core/text.ts";
import { collectList } from "../options.ts";
import { count, say } from "../output.ts";
import { connectAsTenant, show, type TenantOptions, tenantCommand } from "../remote.ts";

/** `a,b`, or a list as in mik.toml, whose quotes the shell may have taken. */
function parseList(text: string): string[] {
  const inside = /^\[(.*)\]$/s.exec(text)?.[1];
  const items = inside === undefined || isIPv6(inside) ? text : inside;
  return collectList(items).map((item) => item.replace(/^(["'])(.*)\1$/, "$2"));
}

/** The gateway checks the keys and the values. */
async function parseChanges(pairs: string[], unset: string[]): Promise<Record<string, unknown>> {
  const { tenantTable } = await import("../../config/sections/tenants.ts");
  const changes = pairs.map((pair): [string, unknown] => {
    const [, key, text = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (key === undefined) throw new UserError(`"${pair}" is not key=value, such as max_kv_mb=10.`);
    if (tenantTable.safeParse({ [key]: [] }).success) return [key, parseList(text)];
    if (text === "") throw new UserError(`${key} has no value. To go back to mik.toml's, use --unset ${key}.`);
    return [key, isJson(text) ? JSON.parse(text) : text];
  });
  changes.push(...unset.map((key): [string, unknown] => [key, null]));
  const twice = changes.find(([key], at) => changes.findIndex(([other]) => other === key) < at);
  if (twice) throw new UserError(`${twice[0]} is given twice.`);
  return Object.fromEntries(changes);
}

function formatLimits({ limits, effectiveLimits }: TenantDetail): string[] {
  return Object.keys(effectiveLimits)
    .sort()
    .map((key) => `${key} = ${JSON.stringify(effectiveLimits[key])}${key in limits ? "  # set for this tenant" : ""}`);
}

export function tenantLimits(parent: Command): void {
  tenantCommand(parent, "limits")
    .description("show a tenant's limits, or with the admin token change them")
    .argument("[id]", "the same as --tenant")
    .argument("[key=value...]", "keys of [tenants], such as max_kv_mb=10, rate_limit=100/min or services=a,b")
    .option("--unset <keys>", "go back to mik.toml for these keys, with commas between them", collectList)
    .action(async (first: string | undefined, rest: string[], options: TenantOptions & { unset?: string[] }) => {
      const [named, pairs] = first?.includes("=") ? [undefined, [first, ...rest]] : [first, rest];
      const limits = await parseChanges(pairs, options.unset ?? []);
      const [client, tenant] = await connectAsTenant(options, named);
      const answer = await (Object.keys(limits).length > 0
        ? client.send("PATCH /tenants/{tenant}", { tenant, body: { limits } })
        : client.send("GET /tenants/{tenant}", { tenant }));
      show(options, answer, formatLimits(answer));
    });
}

function formatUsage(label: string, days: UsageDay[]): string {
  const sum = (key: Exclude<keyof UsageDay, "date">): number => days.reduce((total, day) => total + day[key], 0);
  const counts = [count(sum("requests"), "request"), count(sum("hooks"), "hook"), count(sum("runs"), "run")];
  return [label, ...counts, `${Math.round(sum("cpuMs"))} ms of CPU`].join("\t");
}

export function tenantUsage(parent: Command): void {
  tenantCommand(parent, "usage")
    .description("print what a tenant has used on each day, in UTC")
    .argument("[id]", "the same as --tenant")
    .option("--from <date>", "the first day, such as 2030-01-01 (default: the first that is kept)")
    .option("--to <date>", "the last day (default: today)")
    .action(async (named: string | undefined, options: TenantOptions & { from?: string; to?: string }) => {
      const [client, tenant] = await connectAsTenant(options, named);
      const query = { from: options.from, to: options.to };
      const { days } = await client.send("GET /tenants/{tenant}/usage", { tenant, query });
      if (days.length === 0) say("Nothing was used on those days.");
      const total = days.length > 0 ? [formatUsage("total", days)] : [];
      show(options, { days }, [...days.map((day) => formatUsage(day.date, [day])), ...total]);
    });
}
