import { connect, publish, sign } from "../../sockets/support.ts";
import { until } from "../../support/gateway.ts";
import { ADMIN_TOKEN, client, createTenant } from "../../support/tenants.ts";
import { fitNarrow, sees } from "../browser.ts";
import { MARKUP } from "../project.ts";
import { enter } from "./session.ts";

export const CHAT = `
  import { socket, z } from "mik-sdk";
  export default socket({
    summary: "Chat in a room",
    query: z.object({ room: z.string() }),
    message: z.object({ text: z.string() }),
    async onConnect(req, client, host) {
      console.log("came " + req.query.room);
      if (req.query.room === "private") return { status: client.user ? 403 : 401 };
      if (req.query.room === "gate") await host.kv.set("gate", "open");
      while (req.query.room === "slow" && !(await host.kv.get("gate")))
        await new Promise((resolve) => setTimeout(resolve, 200));
      client.join(req.query.room);
      client.send("hello " + (client.user?.claims.sub ?? "stranger"));
    },
    onMessage({ text }, client) {
      if (text === "bye") return client.close(4001, "See you");
      if (text === "throw") throw new Error("Lost for words");
      client.send(text === "bytes" ? new Uint8Array([1, 171]) : "said " + text);
    },
  });`;

const arrivals = ({ logs }, room) => logs.filter(({ msg }) => msg === `came ${room}`).length;
const phaseIs = (t, { card }, phase) => sees(t, card("Messages").getByRole("status"), phase);

async function enterRoom({ page, click }, room) {
  await page.getByLabel("room", { exact: true }).fill(room);
  await click("Connect");
}

async function say({ page, click }, text) {
  await page.getByLabel("Message", { exact: true }).fill(JSON.stringify({ text }));
  await click("Send");
}

export async function unused(t, { page, open }) {
  await open("/");
  await enter(page, ADMIN_TOKEN);
  await sees(t, page, "0 requests since this gateway started");
  t.equal(await page.getByText(/socket/i).count(), 0);
}

export async function talk(t, stage) {
  const { page, open, click } = stage;
  const log = page.getByRole("log");
  await open("/explorer");
  await click("SOCKET /script/chat", "link");
  t.same(JSON.parse(await page.getByLabel("Message", { exact: true }).inputValue()), { text: "string" });
  await page.getByLabel("room", { exact: true }).focus();
  await page.keyboard.type("a b");
  await page.getByLabel("User's token").fill(await sign());
  await page.keyboard.press("Enter");
  await sees(t, log, "hello ada");
  await page.keyboard.press("Enter");
  await click("Send");
  await sees(t, log, "said string");

  await say(stage, MARKUP);
  await sees(t, log, `said ${MARKUP}`);
  await say(stage, 7);
  await sees(t, log, "urn:problem:validation");
  await say(stage, "throw");
  await sees(t, log, '"status":500');
  await say(stage, "bytes");
  await sees(t, log, "01 ab (binary, 2 B)");
  await click("Binary");
  for (const [typed, shown] of Object.entries({
    "1 ab": "two hexadecimal digits",
    "00FF 7b": "00 ff 7b (binary, 3 B)",
  })) {
    await page.getByLabel("Message", { exact: true }).fill(typed);
    await click("Send");
    await sees(t, page, shown);
  }
  await click("Text");
  await say(stage, ADMIN_TOKEN);
  await sees(t, page, "This message holds your management token");
  await say(stage, "bye");
  await sees(t, log, "4001 See you (This code is the application's own.)");
  await phaseIs(t, stage, "closed");
  t.equal(arrivals(stage.gateway, "a b"), 1);
}

export async function bounded(t, stage) {
  const { page, gateway, click, card } = stage;
  await enterRoom(stage, "busy");
  await phaseIs(t, stage, "open");
  for (let round = 0; round < 5; round++) await publish(gateway, "busy", "noise", 50);
  await sees(t, card("Messages"), "52 earlier lines dropped");
  t.equal(await page.getByRole("log").getByRole("listitem").count(), 200);
  await click("Disconnect");
  await sees(t, page.getByRole("log"), "1000 (It ended normally.)");
  const hiddenBelow = ({ scrollHeight, scrollTop, clientHeight }) => scrollHeight - scrollTop - clientHeight;
  t.ok((await page.getByRole("log").evaluate(hiddenBelow)) < 2, "the latest line is in view");
  t.equal(await page.locator(":focus").innerText(), "Connect");
}

export async function refused(t, stage) {
  const { page, gateway, click } = stage;
  const token = page.getByLabel("User's token");
  await enterRoom(stage, "private");
  await sees(t, page.getByRole("alert"), "It did not connect: 403");
  t.equal(arrivals(gateway, "private"), 1, "finding that out did not run onConnect again");
  const attempts = {
    wrong: "It did not connect: 401",
    "a/b=": "cannot hold spaces",
    [ADMIN_TOKEN]: "This request holds your management token",
  };
  for (const [typed, words] of Object.entries(attempts)) {
    await token.fill(typed);
    await click("Connect");
    await sees(t, page.getByRole("alert"), words);
  }

  await token.fill("");
  await page.route("**/_mik/requests?*", (route) => route.abort());
  await click("Connect");
  await sees(t, page.getByRole("alert"), "A browser does not show why");
  await page.unrouteAll();

  await page.route("**/_mik/requests?limit=1000", async (route) => {
    await (await gateway.fetch("/script/chat")).text();
    await route.continue();
  });
  await click("Connect");
  await sees(t, page.getByRole("alert"), /other clients asked for this path.* 426 \w+, 401/);
  await page.unrouteAll();

  await enterRoom(stage, "slow");
  await until(() => arrivals(gateway, "slow"));
  await click("Disconnect");
  await phaseIs(t, stage, "closed");
  t.equal(await page.getByRole("alert").count(), 0, "giving up is no refusal");
  await enterRoom(stage, "gate");
  await phaseIs(t, stage, "open");
}

export async function plainRequest(t, stage) {
  const { page, gateway, click, card } = stage;
  await click("HTTP request");
  await allClosed(t, gateway);
  await page.getByLabel("room", { exact: true }).fill("a");
  await click("Send");
  await sees(t, card("Response"), "This is a socket.");
  await page.getByLabel("Headers").fill("Accept: text/event-stream");
  await click("Send");
  await sees(t, card("Response"), "data: hello stranger");
  await sees(t, card("Response"), "The explorer then closed the stream.");
  await allClosed(t, gateway);
}

function allClosed(t, gateway) {
  const isIdle = async () => (await client(gateway).get("/stats")).body.sockets.connections === 0;
  return t.resolves(until(isIdle, 20_000), "no connection is left");
}

export async function leave(t, stage) {
  await stage.click("WebSocket");
  await enterRoom(stage, "a");
  await phaseIs(t, stage, "open");
  await fitNarrow(t, stage, { "/explorer?api=platform&method=GET&path=/script/chat": "hello stranger" });
  await stage.click("Requests", "link");
  await allClosed(t, stage.gateway);
}

export async function upstream(t, { page, open, click }) {
  await open("/explorer");
  await click("GET /legacy", "link");
  await page.getByLabel("Headers").waitFor();
  await click("WebSocket");
  await click("Connect");
  await sees(t, page.getByRole("alert"), "That is an ordinary response, so this address is no socket.");
  await click("the request for this path", "link");
  await sees(t, page.getByRole("heading", { level: 1 }), "GET /legacy");
}

export async function traces(t, { page }) {
  const row = (text) => page.getByRole("row").filter({ hasText: text });
  await sees(t, row("GET /script/chat").locator(".badge.good"), "101");
  await sees(t, page, "Disconnect from /script/chat");
  await row("SCRIPT_ERROR").getByRole("link", { name: "Message to /script/chat" }).click();
  await sees(t, page.getByRole("alert"), "Lost for words");
}

export async function overview(t, stage) {
  const { page, gateway, open, click, card } = stage;
  async function chatter(path, count) {
    const sockets = await Promise.all(Array.from({ length: count }, () => connect(t, gateway, `${path}?room=a`)));
    await sees(t, card("Socket connections").getByRole("definition"), new RegExp(`^${count}$`));
    const rates = card("Socket messages").getByRole("definition");
    await until(async () => {
      await sockets[0].ask({ text: "hi" });
      return (await rates.allInnerTexts()).every((text) => Number.parseFloat(text) > 0);
    });
  }
  await open("/");
  await chatter("/script/chat", 3);
  await sees(t, page, /\d+ requests and socket events since/);
  await fitNarrow(t, stage, { "/": "Socket messages" });

  const acme = await createTenant(gateway, "acme");
  await acme.deploy("chat", CHAT);
  await open("/tenants/acme/limits");
  await click("Change max_connections");
  await page.getByRole("dialog").getByLabel("max_connections").fill("2");
  await stage.agree("Save");
  await sees(t, page, "set for this tenant");

  await open("/");
  await page.reload();
  await enter(page, acme.token);
  await sees(t, page, "0 requests since this gateway started");
  t.equal(await card("Socket connections").count(), 0, "a tenant sees nothing of the platform's");
  await chatter("/tenant/acme/script/chat", 2);

  await open("/explorer");
  await enterRoom(stage, "a");
  await sees(t, page.getByRole("log"), "1013 The tenant has all the connections that it may.");
  await open("/requests");
  await sees(t, page, "turned away");

  await acme.deploy("report", "export default () => 1;");
  await open("/tenants/acme/runs");
  await click("Start run");
  const suggestions = page.locator("datalist option");
  await suggestions.first().waitFor({ state: "attached" });
  t.same(
    await suggestions.evaluateAll((all) => all.map(({ value }) => value)),
    ["report"],
    "a socket is no run's script",
  );
}
