/** Chromium's own `WebSocket` and `EventSource`, against a gateway. */
import { once } from "node:events";
import { createServer } from "node:http";
import t from "tap";
import { launch, UNLESS_CHROMIUM } from "../console/browser.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { departures, expiringToken, PUBLISHER, PUPPET, publish, sign, withAuth } from "./support.ts";

const ECHO = `
  import { socket } from "mik-sdk";
  export default socket({
    onConnect: (req, client) => client.send("hello " + (client.user?.claims.sub ?? "stranger")),
    onMessage: (message, client) => client.send(message),
  });`;

/** Runs in the page. Each client there is a queue of what has happened to it. */
function addClients() {
  globalThis.clients = [];
  globalThis.track = (source, types) => {
    const [events, waiting] = [[], []];
    for (const type of types) {
      source.addEventListener(type, ({ data, code, reason }) => {
        const shown = data instanceof ArrayBuffer ? [...new Uint8Array(data)] : data;
        const event = [type, shown, code, reason].filter((each) => each !== undefined);
        waiting.length > 0 ? waiting.shift()(event) : events.push(event);
      });
    }
    const next = () => events.shift() ?? new Promise((resolve) => waiting.push(resolve));
    return clients.push({ source, next }) - 1;
  };
}

function remote(page, at) {
  const next = () => page.evaluate((at) => clients[at].next(), at);
  return {
    next,
    read: (name) => page.evaluate(([at, name]) => clients[at].source[name], [at, name]),
    close: (...closure) => page.evaluate(([at, closure]) => clients[at].source.close(...closure), [at, closure]),
    /** An array is sent as bytes. */
    async ask(data) {
      const send = ([at, data]) => clients[at].source.send(Array.isArray(data) ? new Uint8Array(data) : data);
      await page.evaluate(send, [at, data]);
      return next();
    },
  };
}

/** A page at `url`, in a profile of its own, whose clients go to `gateway`. */
async function visit(t, browser, gateway, url = `${gateway.url}/static/page.html`) {
  const context = await browser.newContext();
  t.teardown(() => context.close());
  const page = await context.newPage();
  await page.goto(url);
  await page.evaluate(`(${addClients})()`);
  return {
    setCookie: (value) => context.addCookies([{ name: "session", value, url: gateway.url }]),
    async webSocket(path, protocols = []) {
      const open = ([url, protocols]) =>
        track(Object.assign(new WebSocket(url, protocols), { binaryType: "arraybuffer" }), ["message", "close"]);
      return remote(page, await page.evaluate(open, [gateway.url.replace("http", "ws") + path, protocols]));
    },
    async eventSource(path, options = {}) {
      const open = ([url, options]) =>
        track(new EventSource(url, options), ["open", "message", "binary", "close", "error"]);
      return remote(page, await page.evaluate(open, [gateway.url + path, options]));
    },
  };
}

/** Another origin on this machine, which serves an empty page. */
async function otherSite(t) {
  const server = createServer((_, response) => response.setHeader("content-type", "text/html").end("<!doctype html>"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

function projectWith(t, toml = "") {
  return project(t, {
    ...withAuth(`cookie = "session"\n[server]\nstatic = "static"\n${toml}`),
    "static/page.html": "<!doctype html>",
    "scripts/echo.ts": ECHO,
    "scripts/guarded.ts": ECHO.replace("socket({", 'socket({ scopes: ["chat"],'),
    "scripts/puppet.ts": PUPPET,
    "scripts/publish.ts": PUBLISHER,
  });
}

const start = (t, toml) => serveProject(t, projectWith(t, toml));
const hello = (name) => ["message", `hello ${name}`];
/** All that a browser shows of a handshake that failed. */
const REFUSED = ["close", 1006, ""];

t.test("in Chromium", { skip: UNLESS_CHROMIUM }, async (t) => {
  const browser = await launch(t);
  const gateway = await start(t, "[sockets]\nmax_message_kb = 256");
  const token = await sign({ scope: "chat" });

  await t.test("text and bytes come back as they were sent", async (t) => {
    const socket = await (await visit(t, browser, gateway)).webSocket("/script/echo");
    t.strictSame(await socket.next(), hello("stranger"));
    const bytes = Array.from({ length: 256 }, (_, at) => at);
    for (const data of ["héllo 🌍\r\n", "", '{"a":[1]}', "long ".repeat(40_000), bytes, []]) {
      t.strictSame(await socket.ask(data), ["message", data]);
    }
  });

  await t.test("each side sees the other's close code", async (t) => {
    const tab = await visit(t, browser, gateway);
    const [leaver, dismissed] = [await tab.webSocket("/script/puppet"), await tab.webSocket("/script/echo")];
    await dismissed.next();
    await until(async () => (await leaver.read("readyState")) === 1);
    await leaver.close(4002);
    t.strictSame(await departures(gateway, 1), ["gone 4002"]);
    t.match(await dismissed.ask("x".repeat(300_000)), ["close", 1009], "a message that is too large");

    const told = await tab.webSocket("/script/puppet");
    await until(async () => (await told.read("readyState")) === 1);
    t.strictSame(await told.ask('{"close":[4001,"Adiós"]}'), ["close", 4001, "Adiós"]);
  });

  await t.test("a token goes as a subprotocol, or in the cookie", async (t) => {
    const tab = await visit(t, browser, gateway);
    const greeting = async (protocols) => (await tab.webSocket("/script/guarded", protocols)).next();
    t.strictSame(await greeting(), REFUSED);
    t.strictSame(await greeting(["bearer", "wrong"]), REFUSED);
    t.strictSame(await greeting(["bearer", await sign()]), REFUSED, "without the scope");
    const socket = await tab.webSocket("/script/guarded", ["bearer", token]);
    t.strictSame([await socket.next(), await socket.read("protocol")], [hello("ada"), "bearer"]);

    await tab.setCookie(await sign({ sub: "bob", scope: "chat" }));
    t.strictSame(await greeting(), hello("bob"));
    const events = await tab.eventSource("/script/guarded");
    t.strictSame([await events.next(), await events.next()], [["open"], hello("bob")]);
  });

  await t.test("a token that expires closes it with 1008", async (t) => {
    const tab = await visit(t, browser, gateway);
    const { token, expire } = await expiringToken(t);
    const socket = await tab.webSocket("/script/echo", ["bearer", token]);
    t.strictSame(await socket.next(), hello("ada"));
    expire();
    t.strictSame(await socket.next(), ["close", 1008, "The token has expired."]);
  });

  await t.test("a page of another origin connects only as [cors] allows", async (t) => {
    const site = await otherSite(t);
    async function greetings(to, path) {
      const tab = await visit(t, browser, to, site);
      const bare = await (await tab.webSocket("/script/echo")).next();
      const events = await (await tab.eventSource("/script/echo")).next();
      const withToken = await (await tab.webSocket(path, ["bearer", token])).next();
      await tab.setCookie(token);
      return { bare, events, withToken, withCookie: await (await tab.webSocket(path)).next() };
    }
    const [path, cors] = ["/script/guarded", `[cors]\norigins = ["${site}"]`];
    const refused = { bare: REFUSED, events: ["error"], withToken: REFUSED, withCookie: REFUSED };
    t.strictSame(await greetings(gateway, path), refused, "not at all");
    const allowed = { bare: hello("stranger"), events: ["open"], withToken: hello("ada"), withCookie: REFUSED };
    t.strictSame(await greetings(await start(t, cors), path), allowed, "without its cookies");
    const trusted = { ...allowed, withCookie: hello("ada") };
    t.strictSame(await greetings(await start(t, `${cors}\ncredentials = true`), path), trusted, "with them");
  });

  await t.test("a full gateway closes with 1013, and one that stops with 1001", async (t) => {
    const small = await start(t, "[sockets]\nmax_connections = 1");
    const tab = await visit(t, browser, small);
    const first = await tab.webSocket("/script/echo");
    t.strictSame(await first.next(), hello("stranger"));
    const second = await tab.webSocket("/script/echo");
    t.strictSame(await second.next(), ["close", 1013, "The gateway has all the connections that it may."]);
    await small.close();
    t.strictSame(await first.next(), ["close", 1001, "The gateway is shutting down."]);
  });

  await t.test("an EventSource gets lines and bytes, and comes back after a restart", async (t) => {
    const dir = projectWith(t);
    const first = await serveProject(t, dir);
    const events = await (await visit(t, browser, first)).eventSource("/script/puppet?room=news");
    t.strictSame(await events.next(), ["open"]);
    await publish(first, "news", "one\n\n two\r\ndata: three\n");
    t.strictSame(await events.next(), ["message", "one\n\n two\ndata: three\n"]);
    const bytes = { method: "POST", body: new Uint8Array([0, 255]), headers: { "content-type": "image/png" } };
    await first.fetch("/script/publish?to=news", bytes);
    t.strictSame(await events.next(), ["binary", "AP8="]);

    await first.close();
    t.strictSame(await events.next(), ["close", '{"code":1001,"reason":"The gateway is shutting down."}']);
    const second = await serveProject(t, dir, { port: Number(new URL(first.url).port) });
    await until(async () => (await events.next())[0] === "open");
    await publish(second, "news", "again");
    t.strictSame(await events.next(), ["message", "again"]);
  });
});
