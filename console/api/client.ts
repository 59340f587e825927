import { search } from "../ui/route.ts";
import type { ApiInput, ApiResponse, ApiRoute, Problem } from "./types.ts";

const TIMEOUT_MS = 30_000;
/** Every other route answers with JSON. */
const TEXT_ROUTES: ApiRoute[] = ["GET /tenants/{tenant}/types"];

/** The console's own folder, `/_mik/`, is the root of the management API. */
export const API_ROOT = new URL(".", location.href);

/** A failed call. Its `problem.status` is 0 when the gateway did not answer. */
export class ApiError extends Error {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

/** The problem of an `ApiError`. Anything else is a bug, and is thrown again. */
export function problemOf(thrown: unknown): Problem {
  if (thrown instanceof ApiError) return thrown.problem;
  throw thrown;
}

/** The path and query of a call, below `API_ROOT`. */
export function addressOf<Route extends ApiRoute>(route: Route, input: ApiInput<Route>): string {
  const path = route
    .replace(/^\w+ \//, "")
    .replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(Reflect.get(input, name)));
  return path + search(input.query ?? {});
}

/** One call of the management API. */
export function request<Route extends ApiRoute>(
  token: string,
  route: Route,
  input: ApiInput<Route>,
): Promise<ApiResponse<Route>> {
  const { body, headers } = input;
  const url = new URL(`./${addressOf(route, input)}`, API_ROOT);
  const options = { method: route.split(" ")[0], token, body, headers, givesText: TEXT_ROUTES.includes(route) };
  return call(url, options) as Promise<ApiResponse<Route>>;
}

interface Call {
  method?: string;
  token: string;
  /** Text is sent as it is, and anything else as JSON. */
  body?: unknown;
  headers?: Record<string, string>;
  givesText?: boolean;
}

/** Gives the gateway's answer, or throws an `ApiError`. It follows no redirect, so the token goes nowhere else. */
export async function call(url: URL, { method, token, body, headers, givesText }: Call): Promise<unknown> {
  const isText = body === undefined || typeof body === "string";
  const init: RequestInit = {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      "content-type": isText ? "text/plain" : "application/json",
      ...headers,
    },
    body: isText ? body : JSON.stringify(body),
    redirect: "error",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  };
  const { response, value, text } = await exchange(url, init);
  const { ok, status } = response;
  if (ok && text !== undefined && givesText) return text;
  if (ok && (status === 204 || value)) return value;
  const { detail = `Something other than the gateway answered, with status ${status}.` } = (value ?? {}) as Problem;
  throw new ApiError({ ...value, status, detail });
}

async function exchange(url: URL, init: RequestInit): Promise<{ response: Response; value?: object; text?: string }> {
  try {
    const response = await fetch(url, init);
    const isJson = response.headers.get("content-type")?.includes("json");
    return isJson ? { response, value: await response.json() } : { response, text: await response.text() };
  } catch {
    throw new ApiError({ status: 0, detail: "The gateway does not answer. Check that it is running." });
  }
}
