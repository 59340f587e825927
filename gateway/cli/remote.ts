/** How a command reaches a running gateway: its options, and the client of the management API. */

import type { Command } from "commander";
import type { ApiInput, ApiResponse, ApiRoute, Problem } from "../admin/responses.ts";
import { UserError } from "../core/diagnostic.ts";
import { type ProjectOptions, projectCommand } from "./options.ts";

const TIMEOUT_MS = 60_000;

/** The one whose answer is not JSON. */
const TEXT_ROUTE: ApiRoute = "GET /tenants/{tenant}/types";

/** The gateway refused a call. */
export class ApiError extends UserError {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(`${problem.detail} (${[problem.status, problem.code].join(" ").trim()})`);
    this.problem = problem;
  }
}

/** A URL would resolve `.` and `..`, and so call another endpoint. */
function escapeSegment(value: string): string {
  if (/^\.{0,2}$/.test(value)) throw new UserError(`"${value}" is not a name.`);
  return encodeURIComponent(value);
}

/** The command line's client of the management API. Every failure is a `UserError`. */
export class AdminClient {
  readonly url: string;
  readonly #token: string;

  constructor(url: string, token: string) {
    const parsed = URL.canParse(url) ? new URL(url) : undefined;
    if (!parsed?.protocol.startsWith("http") || parsed.username || parsed.password) {
      throw new UserError("The gateway's URL must be like https://gateway.example.com, with no user name or password.");
    }
    if (!/^[\x20-\x7e]+$/.test(token)) throw new UserError("The token has characters that no token has.");
    this.url = url.replace(/\/+$/, "");
    this.#token = token;
  }

  async send<Route extends ApiRoute>(route: Route, input: ApiInput<Route>): Promise<ApiResponse<Route>> {
    const { query = {}, body, headers } = input;
    const [method, pattern] = route.split(" ") as [string, string];
    const path = pattern.replace(/\{(\w+)\}/g, (_, name) => escapeSegment(Reflect.get(input, name)));
    const given = Object.entries(query).filter((entry): entry is [string, string] => typeof entry[1] === "string");
    const search = given.length > 0 ? `?${new URLSearchParams(given)}` : "";
    const isText = body === undefined || typeof body === "string";
    const { response, text } = await this.#exchange(`${this.url}/_mik${path}${search}`, {
      method,
      headers: {
        authorization: `Bearer ${this.#token}`,
        "content-type": isText ? "text/plain" : "application/json",
        ...headers,
      },
      body: isText ? body : JSON.stringify(body),
      redirect: "manual",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const { status } = response;
    const type = response.headers.get("content-type") ?? "";
    if (status === 204) return undefined as ApiResponse<Route>;
    if (response.ok && route === TEXT_ROUTE) return text as ApiResponse<Route>;
    if (response.ok && type.startsWith("application/json")) return JSON.parse(text);
    if (type.startsWith("application/problem+json")) throw new ApiError(JSON.parse(text));
    throw new ApiError({ status, detail: `What answers at ${this.url} is not the management API of a gateway.` });
  }

  async #exchange(url: string, init: RequestInit): Promise<{ response: Response; text: string }> {
    try {
      const response = await fetch(url, init);
      return { response, text: await response.text() };
    } catch (thrown) {
      const { message, code } = ((thrown as Error).cause ?? thrown) as NodeJS.ErrnoException;
      throw new UserError(`No answer from ${this.url}: ${message || code}. Is the gateway running there? See --url.`);
    }
  }
}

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
  const { environment, server } = (await inspectConfig(options.config, { env: options.env })).config;
  const token = (options.token ?? (environment.MIK_TOKEN || environment.MIK_ADMIN_TOKEN))?.trim();
  const host = ["0.0.0.0", "::"].includes(server.host) ? "127.0.0.1" : server.host;
  const local = `${server.tls_cert ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${server.port}`;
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
