/** Sockets in the console, in Chromium. The scenes share one gateway and one tab. */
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
  "charts connections and messages, for the admin and for a tenant": sockets.overview,
};

t.test("sockets in the console", { skip: UNLESS_CHROMIUM }, async (t) => {
  const files = {
    ...withAuth("[tenants]\ncpu_ms = 2000"),
    "scripts/chat.ts": sockets.CHAT,
    "scripts/publish.ts": PUBLISHER,
  };
  const [gateway, browser] = await Promise.all([serve(t, files, { adminToken: ADMIN_TOKEN }), launch(t)]);
  const { page, faults } = await openTab(browser, gateway.url);
  await play(t, SCENES, stageOf(page, gateway), faults);
});
