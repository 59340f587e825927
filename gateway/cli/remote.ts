import type { Command } from "commander";
import { UserError } from "../core/diagnostic.ts";
import { AdminClient } from "./client.ts";
import { type ProjectOptions, projectCommand } from "./options.ts";

export interface RemoteOptions extends ProjectOptions {
  url?: string;
  token?: string;
  json?: boolean;
}

export interface TenantOptions extends RemoteOptions {
  tenant?: string;
}

/** Adds a command that takes `RemoteOptions`. */
export function remoteCommand(parent: Command, name: string): Command {
  return projectCommand(parent, name)
    .option("--url <url>", "the gateway (default: MIK_URL, or else the address in mik.toml)")
    .option("--token <token>", "the token (default: MIK_TOKEN, or else MIK_ADMIN_TOKEN)")
    .option("--json", "print the answer as JSON");
}

/** Adds a command that takes `TenantOptions`. */
export function tenantCommand(parent: Command, name: string): Command {
  return remoteCommand(parent, name).option("-t, --tenant <id>", "the tenant (default: the token's own)");
}

/** Variables come from the environment or `.env`. Undefined when there is no token. */
export async function connectIfPossible(options: RemoteOptions): Promise<AdminClient | undefined> {
  const { inspectConfig } = await import("../config/inspect.ts");
  const { environment, server } = (await inspectConfig(options.config)).config;
  const token = (options.token ?? (environment.MIK_TOKEN || environment.MIK_ADMIN_TOKEN))?.trim();
  const host = ["0.0.0.0", "::"].includes(server.host) ? "127.0.0.1" : server.host;
  const local = `http://${host.includes(":") ? `[${host}]` : host}:${server.port}`;
  return token ? new AdminClient(options.url ?? (environment.MIK_URL || local), token) : undefined;
}

export async function connect(options: RemoteOptions): Promise<AdminClient> {
  const client = await connectIfPossible(options);
  if (client) return client;
  throw new UserError("No token. Set MIK_TOKEN to a tenant's token, or MIK_ADMIN_TOKEN to the gateway's.");
}

/** The tenant that was named, or else the one whose token is used. */
export async function tenantOf(client: AdminClient, named: string | undefined): Promise<string> {
  const id = named ?? (await client.send("GET /whoami", {})).tenant;
  if (id !== null) return id;
  throw new UserError("The admin token belongs to no tenant. Name one with --tenant.");
}

export async function connectAsTenant(
  options: TenantOptions,
  named = options.tenant,
): Promise<[client: AdminClient, tenant: string]> {
  const client = await connect(options);
  return [client, await tenantOf(client, named)];
}

/** Prints an answer on standard output. Guests wrote some of it, so control characters are escaped. */
export function show(options: RemoteOptions, answer: unknown, lines: string[]): void {
  const text = (options.json ? [JSON.stringify(answer, null, 2)] : lines).map((line) => `${line}\n`).join("");
  const visible = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  process.stdout.write(text.replace(/(?![\n\t])\p{Cc}/gu, visible));
}
