import { useEffect, useState } from "preact/hooks";
import { withStorage } from "../ui/storage.ts";
import { problemOf, request } from "./client.ts";
import type { ApiInput, ApiResponse, ApiRoute } from "./types.ts";

const STORAGE_KEY = "mik.token.v1";

export interface Session extends ApiResponse<"GET /whoami"> {
  token: string;
}

/** The sign-in state. Without a session, `hasExpired` tells whether the gateway ended the last one. */
interface State {
  session?: Session;
  hasExpired?: boolean;
}

let state: State = {};
const listeners = new Set<(state: State) => void>();

function change(next: State): void {
  state = next;
  for (const listener of listeners) listener(next);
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

export async function signIn(token: string, remember: boolean): Promise<void> {
  const identity = await request(token, "GET /whoami", {});
  if (remember) withStorage("sessionStorage", (storage) => storage.setItem(STORAGE_KEY, token));
  change({ session: { ...identity, token } });
}

export function signOut(hasExpired = false): void {
  withStorage("sessionStorage", (storage) => storage.removeItem(STORAGE_KEY));
  change({ hasExpired });
}

let renewal: Promise<unknown> | undefined;

/** Switches to the token that `replace` gives. Calls that fail with the old one meanwhile do not end the session. */
export function renewToken<Result extends { token: string }>(replace: () => Promise<Result>): Promise<Result> {
  const renewed = replace().then(async (result) => {
    await signIn(result.token, rememberedToken() !== "");
    return result;
  });
  renewal = Promise.allSettled([renewed]).then(() => {
    renewal = undefined;
  });
  return renewed;
}

/** A call with the session's token. If the gateway no longer takes that, the session ends. */
export async function api<Route extends ApiRoute>(route: Route, input: ApiInput<Route>): Promise<ApiResponse<Route>> {
  const token = state.session?.token ?? "";
  try {
    return await request(token, route, input);
  } catch (thrown) {
    if (problemOf(thrown).status === 401 && !renewal && token === state.session?.token) signOut(true);
    throw thrown;
  }
}
