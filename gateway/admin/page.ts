/** `/_mik/page?token=…`: one page of a run, for whoever has its URL. It works with the management API off. */
import { MAX_VALUE_BYTES } from "../../sdk/capabilities/events.ts";
import type { Page } from "../../sdk/pages/types.ts";
import type { Engine } from "../background/engine.ts";
import { NO_PAGE, whyClosed } from "../background/waits/pages.ts";
import { type Fault, isFault, statusOf } from "../core/fault.ts";
import { jsonResponse } from "../core/problem.ts";
import type { Exchange, Reply } from "../http/exchange.ts";
import { type Mount, methodNotAllowed } from "../http/router.ts";
import { refuseScopes } from "../invoke/guards/stages.ts";
import type { Log } from "../telemetry/log.ts";
import { htmlPage } from "./console.ts";
import { readJson } from "./json-body.ts";
import { orStoreFault } from "./store-faults.ts";

const TOKEN = /^[\w-]{43}$/;
const METHODS = ["GET", "HEAD", "POST"];

function escapeHtml(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** The browser's script draws it from the JSON, so what a guest wrote is never markup. */
function shell(status: number, title: string, state: object): Reply {
  const json = JSON.stringify(state).replaceAll("<", "\\u003c");
  const body = `<script type="application/json" id="state">${json}</script><noscript>This page needs JavaScript.</noscript>`;
  return { ...htmlPage(escapeHtml(title), "page", body), status };
}

function forBrowser(outcome: Page | Fault, { replyHeaders }: Exchange): Reply {
  if (!isFault(outcome)) return shell(200, outcome.title, { page: outcome });
  const status = statusOf(outcome);
  // With a realm, so that `[auth]` leaves the page in place of its own problem.
  if (status === 401) replyHeaders.push(["www-authenticate", 'Bearer realm="mik"']);
  return shell(status, "Page not available", { problem: { status, detail: outcome.detail } });
}

export function pageMount(open: () => Promise<Engine>, log: Log): Mount {
  /** Gives the page or, for a `POST`, the reply. The body is not read until the caller is let in. */
  async function serve(exchange: Exchange): Promise<Page | Reply> {
    const { method, search, caller } = exchange;
    const token = new URLSearchParams(search).get("token") ?? "";
    if (!TOKEN.test(token)) return NO_PAGE;
    const { pages } = await open();
    const found = await pages.byToken(token);
    if (!found) return NO_PAGE;
    if (!found.page) return method === "POST" ? whyClosed(found) : NO_PAGE;
    const refusal = refuseScopes(found.page.scopes, caller.user);
    if (refusal || method !== "POST") return refusal ?? found.page;
    const body = await readJson(exchange, 2 * MAX_VALUE_BYTES);
    if (isFault(body)) return body;
    const by = { via: "link", user: caller.user?.id ?? null, clientIp: caller.clientIp };
    const submission = await pages.submit(found, body.value ?? {}, by);
    return isFault(submission) ? submission : jsonResponse(200, submission);
  }

  return async (exchange) => {
    const { method, request, replyHeaders } = exchange;
    if (!METHODS.includes(method)) return methodNotAllowed(METHODS);
    replyHeaders.push(
      ["cache-control", "no-store"],
      ["x-content-type-options", "nosniff"],
      ["x-robots-tag", "noindex"],
    );
    const outcome = await orStoreFault(serve(exchange), exchange, log);
    if (method === "POST") return outcome as Reply;
    const shown = outcome as Page | Fault;
    if (!/^application\/json\b/.test(request.headers.accept ?? "")) return forBrowser(shown, exchange);
    return isFault(shown) ? shown : jsonResponse(200, shown);
  };
}
