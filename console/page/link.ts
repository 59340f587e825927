/** Reads and submits the page at this document's own URL. */
import { call } from "../api/client.ts";
import type { Page } from "../api/types.ts";
import { withStorage } from "../ui/storage.ts";

const STORAGE_KEY = "mik.page-token.v1";
const LINK = new URL(location.href);
const headers = { accept: "application/json" };

/** The link's secret, which tells this page from any other. */
export const PAGE_ID = LINK.searchParams.get("token") ?? "";

/** A user's token, once it has opened the page. Until then the site's session cookie speaks for the user, if anything. */
let userToken = "";

export function rememberedToken(): string {
  return withStorage("sessionStorage", (storage) => storage.getItem(STORAGE_KEY)) ?? "";
}

/** A token that opens the page is used for its submission, and remembered for this tab. */
export async function readPage(token: string): Promise<Page> {
  const page = (await call(LINK, { token, headers })) as Page;
  userToken = token;
  if (token) withStorage("sessionStorage", (storage) => storage.setItem(STORAGE_KEY, token));
  return page;
}

export function submitPage(body: object): Promise<unknown> {
  return call(LINK, { method: "POST", token: userToken, body, headers });
}
