import type { ApiInput, ApiResponse, ApiRoute, Problem } from "../admin/responses.ts";
import { UserError } from "../core/diagnostic.ts";

const TIMEOUT_MS = 60_000;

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
