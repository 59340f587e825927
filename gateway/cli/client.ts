import { UserError } from "../core/diagnostic.ts";

const TIMEOUT_MS = 60_000;

export interface Problem {
  status: number;
  detail: string;
  code?: string;
  line?: number;
  column?: number;
}

/** The gateway refused a call. */
export class ApiError extends UserError {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(`${problem.detail} (${[problem.status, problem.code].join(" ").trim()})`);
    this.problem = problem;
  }
}

export interface Sent {
  /** Text and bytes go as they are, and anything else as JSON. */
  body?: unknown;
  headers?: Record<string, string>;
}

/** Escapes the values in a path: apiPath`/tenants/${id}`. */
export function apiPath(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  const dots = values.find((value) => /^\.{0,2}$/.test(String(value)));
  if (dots !== undefined) throw new UserError(`"${dots}" is not a name.`);
  return String.raw(parts, ...values.map(encodeURIComponent));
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

  /** `path` is below `/_mik`. Gives the parsed answer, which for 204 is undefined. */
  async send<Result>(method: string, path: string, { body, headers }: Sent = {}): Promise<Result> {
    const isRaw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const { response, text } = await this.#exchange(`${this.url}/_mik${path}`, {
      method,
      headers: {
        authorization: `Bearer ${this.#token}`,
        "content-type": isRaw ? "text/plain" : "application/json",
        ...headers,
      },
      body: isRaw ? (body as BodyInit | undefined) : JSON.stringify(body),
      redirect: "manual",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const { status } = response;
    const type = response.headers.get("content-type") ?? "";
    if (status === 204) return undefined as Result;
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
