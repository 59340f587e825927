/** Sockets in the console, in Chromium. The scenes share one gateway and one tab. */
import { once } from "node:events";
import { createServer } from "node:http";
import t from "tap";
import { PUBLISHER, withAuth } from "../sockets/support.ts";
import { serve } from "../support/gateway.ts";
import { ADMIN_TOKEN } from "../support/tenants.ts";
import { launch, openTab, play, stageOf, UNLESS_CHROMIUM } from "./browser.ts";
import * as sockets from "./scenes/sockets.ts";

const SCENES = {
  "says nothing of sockets while none has been used": sockets.unused,
  "opens one as a user, and shows what passes as text": sockets.talk,
  "keeps only the latest messages": sockets.bounded,
  "explains a refusal": sockets.refused,
  "sends it a plain request, and reads its first events": sockets.plainRequest,
  "closes it on leaving the page": sockets.leave,
  "lists its events among the requests": sockets.traces,
  "offers it for an upstream, and says when that is none": sockets.upstream,
  "charts connections and messages, for the admin and for a tenant": sockets.overview,
};

t.test("sockets in the console", { skip: UNLESS_CHROMIUM }, async (t) => {
  const legacy = createServer((_, response) => response.end("plain"));
  await once(legacy.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => legacy.close().closeAllConnections());
  const toml = `
    [tenants]
    cpu_ms = 2000
    [upstreams.legacy]
    url = "http://127.0.0.1:${legacy.address().port}"
    [[routes]]
    path = "/legacy"
    upstream = "legacy"`;
  const files = {
    ...withAuth(toml),
    "scripts/chat.ts": sockets.CHAT,
    "scripts/publish.ts": PUBLISHER,
  };
  const [gateway, browser] = await Promise.all([serve(t, files, { adminToken: ADMIN_TOKEN }), launch(t)]);
  const { page, faults } = await openTab(browser, gateway.url);
  await play(t, SCENES, stageOf(page, gateway), faults);
});
