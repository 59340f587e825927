import { useEffect, useState } from "preact/hooks";
import { forgetKept } from "../ui/history.ts";
import { withStorage } from "../ui/storage.ts";
import { problemOf, request } from "./client.ts";
import type { ApiInput, ApiResponse, ApiRoute, TenantToken } from "./types.ts";

const STORAGE_KEY = "mik.token.v1";

export interface Session extends ApiResponse<"GET /whoami"> {
  token: string;
}

/** The sign-in state. Without a session, `hasExpired` tells whether the gateway ended the last one. */
interface State {
  session?: Session;
  hasExpired?: boolean;
  /** The tokens that the gateway has given in this tab. It shows each only once, so they stay until they are dismissed. */
  newTokens: TenantToken[];
}

let state: State = { newTokens: [] };
/** Whose the last session was. Null is the admin. */
let lastTenant: string | null | undefined;
const listeners = new Set<(state: State) => void>();

function change(changes: Partial<State>): void {
  state = { ...state, ...changes };
  for (const listener of listeners) listener(state);
}

export function useSession(): State {
  const [, listener] = useState(state);
  useEffect(() => {
    listeners.add(listener);
    listener(state);
    return () => void listeners.delete(listener);
  }, []);
  return state;
}

/** Without storage, the token is kept only in memory. */
export function rememberedToken(): string {
  return withStorage("sessionStorage", (storage) => storage.getItem(STORAGE_KEY)) ?? "";
}

function begin(session: Session, remember: boolean): void {
  if (remember) withStorage("sessionStorage", (storage) => storage.setItem(STORAGE_KEY, session.token));
  change({ session });
}

function forgetUser(): void {
  forgetKept();
  change({ newTokens: [] });
}

export async function signIn(token: string, remember: boolean): Promise<void> {
  const identity = await request(token, "GET /whoami", {});
  if (identity.tenant !== lastTenant) forgetUser();
  lastTenant = identity.tenant;
  begin({ ...identity, token }, remember);
}

/** After a token has expired, what the user had on the pages is kept for when they sign in again. */
export function signOut(hasExpired = false): void {
  withStorage("sessionStorage", (storage) => storage.removeItem(STORAGE_KEY));
  if (!hasExpired) forgetUser();
  change({ session: undefined, hasExpired });
}

let callsForTokens = 0;

/**
 * Makes a call that may give a tenant a token, and keeps that token. If it is the session's own, the session goes on
 * with it, and calls that fail with the old one meanwhile do not end the session.
 */
export async function keepingToken<Result>(
  call: () => Promise<Result>,
  tokenIn: (result: Result) => TenantToken | undefined,
): Promise<Result> {
  callsForTokens++;
  try {
    const result = await call();
    const given = tokenIn(result);
    const { session, newTokens } = state;
    if (given) change({ newTokens: [given, ...newTokens.filter(({ id }) => id !== given.id)] });
    if (given && given.id === session?.tenant) begin({ ...session, token: given.token }, rememberedToken() !== "");
    return result;
  } finally {
    callsForTokens--;
  }
}

export function dismissToken(tenant: string): void {
  change({ newTokens: state.newTokens.filter(({ id }) => id !== tenant) });
}

/** A call with the session's token. If the gateway no longer takes that, the session ends. */
export async function api<Route extends ApiRoute>(route: Route, input: ApiInput<Route>): Promise<ApiResponse<Route>> {
  const token = state.session?.token ?? "";
  try {
    return await request(token, route, input);
  } catch (thrown) {
    if (problemOf(thrown).status === 401 && callsForTokens === 0 && token === state.session?.token) signOut(true);
    throw thrown;
  }
}
