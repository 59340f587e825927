import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import t from "tap";
import { listen } from "../../capabilities/fetch/support.ts";
import { serve, until } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { ADMIN_TOKEN, client, createTenant } from "../../support/tenants.ts";
import { KINDS, serveBoth } from "./support.ts";

const MB = 2 ** 20;

/** The upstream's open responses, by the `id` in their query. A test writes to them. */
const open = new Map();
const upstream = await listen(t, (request, response) => {
  response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
  open.set(new URL(request.url, "http://a").searchParams.get("id"), response);
});

const SOURCE = `
  import { ok } from "mik-sdk";
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const upstream = (url) => fetch("${upstream.url}/" + url.search);
  const streamOf = (...chunks) => ReadableStream.from(chunks);
  async function* refilled(size) { const bytes = new Uint8Array(size); for (const number of [1, 2, 3]) yield bytes.fill(number); }
  const handlers = {
    refilled: () => ok(refilled(2 * ${MB})),
    refilledWhole: async () => new Response(await new Response(refilled(1)).bytes()),
    about: async (url, request, env) => Response.json({ url: request.url, method: request.method, own: request.headers.get("x-own"), env: { ...env, mik: typeof env.mik.call },
      id: env.mik.requestId.length, body: await request.text() }, { status: 201, headers: [["set-cookie", "a=1"], ["set-cookie", "b=2"]] }),
    json: async (url, request) => Response.json(await request.json().catch(String)),
    pass: (url) => upstream(url),
    wrap: async (url) => { const response = await upstream(url); return new Response(response.body, response); },
    upper: async (url) => new Response((await upstream(url)).body.pipeThrough(new TextDecoderStream())
      .pipeThrough(new TransformStream({ transform: (text, controller) => controller.enqueue(text.toUpperCase()) }))),
    echo: (url, request) => new Response(request.body.pipeThrough(new TransformStream())),
    count: async (url, request) => { let size = 0; for await (const chunk of request.body) size += chunk.length; return Response.json(size); },
    endless(url, request) {
      request.signal.onabort = () => console.log("aborted " + url.search);
      let made = 0;
      return ok((async function* () { try { for (;;) { made++; yield new Uint8Array(65536); } } finally { console.log("made " + url.search, made); } })());
    },
    idle: (url) => new Response(new ReadableStream({ cancel: () => console.log("cancelled " + url.search) })),
    failing: () => ok((async function* () { yield "some"; await sleep(1); throw new Error("midway"); })()),
    objects: () => new Response(streamOf("a", {})),
    length: () => new Response(streamOf("a", "bc"), { headers: { "content-length": "1" } }),
    mislabel: async (url) => new Response((await upstream(url)).body, { headers: { "content-length": "2" } }),
    accept(url, request, env, ctx) {
      ctx.waitUntil(sleep(100).then(() => request.text()).then((text) => console.log("accepted " + url.search, text.length)));
      return new Response(null, { status: 202 });
    },
    slow: (url, request, env, ctx) => (handlers.later(url, request, env, ctx), sleep(2000)),
    compress: () => new Response(ReadableStream.from((async function* () { for (let at = 0; at < 60; at++) { yield new TextEncoder().encode(at + ","); await sleep(3); } })())
      .pipeThrough(new CompressionStream("gzip")), { headers: { "content-encoding": "gzip" } }),
    spin() { for (const end = Date.now() + 30; Date.now() < end; ); return new Response(); },
    later(url, request, env, ctx) {
      ctx.waitUntil(upstream(url).then((response) => response.text()).then((text) => console.log("finished " + text)));
      ctx.waitUntil(Promise.reject(new Error("rejected later")));
      return new Response("at once");
    },
    forever: (url, request, env, ctx) => (ctx.waitUntil(sleep(1).then(() => { for (;;); })), new Response("sent")),
    calling: (url, request, env) => env.mik.call("script:app", { path: "/length" }),
    impatient: (url, request, env) => env.mik.call("script:app", { path: "/idle" + url.search }),
    wrong: () => "text",
  };
  export default { fetch(request, env, ctx) { const url = new URL(request.url); return handlers[url.pathname.split("/")[1]](url, request, env, ctx); } };`;

const keys = `http_allowed = ["${upstream.host}"]\nenv = { REGION = "eu" }\nsecrets = ["TOKEN"]\ncpu_ms = 20000`;
const gateway = await serveBoth(
  t,
  SOURCE,
  { app: keys, small: "cpu_ms = 100\nmemory_mb = 16", brief: `http_allowed = ["${upstream.host}"]\ntimeout_ms = 3000` },
  { ".env": "TOKEN=hidden", "mik.toml": "[server]\nmax_body_size_mb = 40" },
);
const logged = (pattern) => until(() => gateway.logs.find(({ msg }) => pattern.test(msg)));
const eachKind = (name, work) =>
  t.test(name, async (t) => {
    for (const kind of KINDS)
      await t.test(kind, (t) => work(t, kind, (path, init) => gateway.call(kind, `/app${path}`, init)));
  });
const textOf = async (reader) => Buffer.from((await reader.read()).value).toString();

eachKind("an app gets a Request, env and ctx", async (t, _, call) => {
  const response = await call("/about/a%20b?x=1", { method: "PUT", headers: { "x-own": "1" }, body: "é" });
  t.strictSame(
    [response.status, response.headers.getSetCookie(), response.headers.has("content-length")],
    [201, ["a=1", "b=2"], true],
  );
  const env = { REGION: "eu", TOKEN: "hidden", mik: "function" };
  t.strictSame(await response.json(), {
    url: `${gateway.url}/about/a%20b?x=1`,
    method: "PUT",
    own: "1",
    env,
    id: 36,
    body: "é",
  });
  const json = async (body, headers = {}) =>
    (await call("/json", { method: "POST", body, headers: { "content-type": "application/json", ...headers } })).json();
  t.strictSame(await json(gzipSync("[1]"), { "content-encoding": "gzip" }), [1]);
  t.match(await json("[".repeat(5000)), /^SyntaxError.*deep/);
  t.equal((await call("/wrong")).status, 500);
  t.ok(await logged(/must return a Response/));
  t.equal(await (await call("/calling")).text(), "abc", "host.call reads a stream to its end");
});

eachKind("a Host header cannot change the path", async (t, kind) => {
  const [response] = await once(
    request(gateway.urlOf(kind, "/app/about"), { headers: { host: "a/wrong?" } }).end(),
    "response",
  );
  t.match(Buffer.concat(await response.toArray()).toString(), '"url":"http://localhost/about"');
});

eachKind(
  "an upstream's events are passed on as they come, and it hears when the client goes",
  async (t, kind, call) => {
    for (const [route, expected] of [
      ["pass", "data: a"],
      ["wrap", "data: a"],
      ["upper", "DATA: A"],
    ]) {
      const id = kind + route;
      const reader = (await call(`/${route}?id=${id}`)).body.getReader();
      for (let count = 0; count < 2; count++) {
        open.get(id).write("data: a");
        t.equal(await textOf(reader), expected, route);
      }
      await Promise.all([once(open.get(id), "close"), reader.cancel()]);
    }
    const whole = await call(`/pass?id=${kind}`);
    open.get(kind).end("all");
    t.strictSame([whole.headers.get("content-type"), await whole.text()], ["text/event-stream", "all"]);
    const cut = await call(`/pass?id=${kind}`);
    open.get(kind).destroy();
    await t.rejects(cut.text(), "a body that breaks off cannot pass for complete");
  },
);

eachKind("a stream waits for its reader, and is cancelled when that goes", async (t, kind, call) => {
  const [response] = await once(request(gateway.urlOf(kind, `/app/endless?${kind}`)).end(), "response");
  await delay(500);
  response.destroy();
  const { msg } = await logged(new RegExp(`^made \\?${kind}`));
  t.ok(Number(msg.split(" ")[2]) * 65536 < 32 * MB, `no more than the sockets hold: ${msg}`);
  t.ok(await logged(new RegExp(`^aborted \\?${kind}`)));
  await (await call(`/idle?${kind}`)).body.cancel();
  t.ok(await logged(new RegExp(`^cancelled \\?${kind}`)));
  await t.rejects(call(`/impatient?callee${kind}`, { signal: AbortSignal.timeout(1500) }));
  t.ok(await logged(new RegExp(`^cancelled \\?callee${kind}`)), "so is that of a guest whose caller has gone");
  t.equal((await call(`/idle?head${kind}`, { method: "HEAD" })).status, 200);
  t.ok(await logged(new RegExp(`^cancelled \\?head${kind}`)));
});

eachKind("a stream that fails, or outlasts the call, cuts the connection", async (t, kind, call) => {
  const failing = (await call("/failing")).body.getReader();
  t.equal(await textOf(failing), "some");
  await t.rejects(failing.read());
  t.ok(await logged(/Uncaught Error: midway/));
  await t.rejects((await call("/objects")).text());
  for (const parts of [["a"], ["ab", "c"]]) {
    const mislabelled = await call("/mislabel?id=mislabel");
    for (const part of parts) await delay(20, open.get("mislabel").write(part));
    open.get("mislabel").end();
    await t.rejects(mislabelled.text(), parts.join());
  }
  t.equal(await (await call("/length")).text(), "abc", "a length is not believed of a guest's own stream");
  t.ok(await logged(/must be text or bytes, not object/));
  t.ok(await logged(/differs from its Content-Length/));
  await t.rejects((await gateway.call(kind, "/brief/pass?id=late")).text());
});

eachKind("a source may fill the same bytes again for its next chunk", async (t, _, call) => {
  const bytesOf = async (path) => Buffer.from(await (await call(path)).arrayBuffer());
  t.ok((await bytesOf("/refilled")).equals(Buffer.concat([1, 2, 3].map((number) => Buffer.alloc(2 * MB, number)))));
  t.strictSame([...(await bytesOf("/refilledWhole"))], [1, 2, 3]);
});

eachKind("a request's body is read as it comes", async (t, kind, call) => {
  const outgoing = request(gateway.urlOf(kind, "/app/echo"), { method: "POST" });
  outgoing.write("one");
  const [response] = await once(outgoing, "response");
  t.equal(String(await once(response, "data")), "one");
  outgoing.end("two");
  t.equal(String(await once(response, "data")), "two");
  t.equal(await (await call("/count", { method: "POST", body: new Uint8Array(35 * MB) })).json(), 35 * MB);
  const unknownLength = new Blob([new Uint8Array(41 * MB)]).stream();
  t.equal((await call("/count", { method: "POST", body: unknownLength, duplex: "half" })).status, 413);
});

eachKind("waitUntil goes on after the response, within the call's limits", async (t, kind, call) => {
  t.equal(await (await call(`/later?id=later${kind}`)).text(), "at once");
  (await until(() => open.get(`later${kind}`))).end(kind);
  t.ok(await logged(new RegExp(`^finished ${kind}`)));
  t.ok(await logged(/Uncaught Error: rejected later/));
  const leaving = new AbortController();
  const slow = t.rejects(call(`/slow?id=slow${kind}`, { signal: leaving.signal }));
  const pending = await until(() => open.get(`slow${kind}`));
  leaving.abort();
  await slow;
  await delay(100);
  pending.end(`without its client ${kind}`);
  t.ok(await logged(new RegExp(`^finished without its client ${kind}`)));
  for (const [size, body] of [
    [300_000, "x".repeat(300_000)],
    [3, new Blob(["abc"]).stream()],
  ]) {
    t.equal((await call(`/accept?${kind}${size}`, { method: "POST", body, duplex: "half" })).status, 202);
    t.equal(
      (await logged(new RegExp(`^accepted \\?${kind}${size} `))).msg.split(" ")[2],
      String(size),
      "the body can still be read",
    );
  }
  t.equal(await (await gateway.call(kind, "/small/forever")).text(), "sent");
  t.ok(
    await until(() =>
      gateway.logs.find((line) => line[kind] === "small" && /After responding: The CPU limit/.test(line.msg)),
    ),
  );
});

t.test("a script's streams follow it to another thread", async (t) => {
  const expected = Array.from({ length: 60 }, (_, at) => `${at},`).join("");
  const reading = Promise.all([1, 2, 3].map(async () => (await gateway.call("script", "/app/compress")).text()));
  for (let count = 0; count < 8; count++) await (await gateway.call("script", "/app/spin")).text();
  t.strictSame(await reading, Array(3).fill(expected));
});

t.test("scripts and routes may respond with a Response or a stream, and read their body as one", async (t) => {
  const source = `import { ok, route, routes, z } from "mik-sdk";
    async function* lines() { yield "a"; yield Uint8Array.of(98); }
    export default routes({
      "GET /generator": () => ({ status: 200, headers: { "content-type": "text/plain" }, body: lines() }),
      "GET /bare": () => lines(),
      "GET /standard": () => new Response("<p>", { status: 202, headers: { "content-type": "text/html" } }),
      "GET /filtered": route({ response: z.object({ a: z.int() }) }, () => Response.json({ a: 1, secret: 2 })),
      "GET /blob": () => ok(new Blob(["a"])),
      "GET /headers": () => ({ status: 200, headers: new Headers({ "x-own": "1" }) }),
      "POST /parts": async (req) => { const sizes = []; for await (const chunk of req.stream()) sizes.push(chunk.length); return sizes; },
    }, { middleware: [async (req, ctx, next) => { const response = await next(); response.headers["x-seen"] = "1"; }] });`;
  const { call } = await serveBoth(t, source);
  for (const kind of KINDS) {
    const get = async (path, init = {}) => {
      const response = await call(kind, `/app${path}`, init);
      return [
        response.status,
        response.headers.get("content-type"),
        response.headers.get("x-seen"),
        await response.text(),
      ];
    };
    t.strictSame(await get("/generator"), [200, "text/plain", "1", "ab"]);
    t.strictSame(await get("/bare"), [200, "application/octet-stream", "1", "ab"]);
    t.strictSame(await get("/standard"), [202, "text/html", "1", "<p>"]);
    t.strictSame(await get("/filtered"), [200, "application/json", "1", '{"a":1}']);
    t.equal((await get("/blob"))[0], 500, "not {}");
    t.equal((await call(kind, "/app/headers")).headers.get("x-own"), "1");
    t.equal((await get("/parts", { method: "POST", body: new Uint8Array(140_000) }))[3], "[65536,65536,8928]");
  }
});

t.test("the payload of a trigger is the whole of a streamed body", async (t) => {
  const streamed = `new Response(ReadableStream.from(['{"a":', "1}"]), { headers: { "content-type": "application/json" } })`;
  const own = await serve(t, {
    "scripts/bare.ts": `export default () => ${streamed};`,
    "scripts/routed.ts": `import { route, routes } from "mik-sdk"; export default routes({ "GET /": route({ triggers: ["made"] }, () => ${streamed}) });`,
    "scripts/hears.ts": 'export default (req) => console.log("heard", req.body);',
    "mik.toml": '[scripts.bare]\ntriggers = ["made"]\n[events.made]\nscripts = ["hears"]',
  });
  for (const name of ["bare", "routed"]) t.strictSame(await (await own.fetch(`/script/${name}`)).json(), { a: 1 });
  t.ok(await until(() => own.logs.filter(({ msg }) => msg === 'heard {"a":1}').length === 2));
});

t.test("a module that names little has its settings, and the zone for the dates that it is given", async (t) => {
  const source = `export default { async fetch(_, { KEY, mik }) {
    await mik.storage("files").put("a", "a");
    return Response.json([KEY, (await mik.storage("files").list())[0].modifiedAt.getTimezoneOffset()]);
  } };`;
  const keys = 'env = { KEY = "k" }\nservices = ["files"]\ntimezone = "Asia/Tokyo"';
  const { call } = await serveBoth(t, source, { app: keys }, { "mik.toml": '[services.files]\nkind = "storage"' });
  for (const kind of KINDS) t.strictSame(await (await call(kind, "/app")).json(), ["k", -540], kind);
});

t.test("a script's top level may fetch, and no request gets what it left unread", async (t) => {
  const source = `const settings = fetch("${upstream.url}/?id=top").then((response) => response.text());
    const unread = await fetch("${upstream.url}/?id=unread");
    export default async () => [await settings, await unread.text().catch(String)];`;
  const { fetch } = await serve(t, {
    "scripts/top.ts": source,
    "mik.toml": `[scripts.top]\nhttp_allowed = ["${upstream.host}"]`,
  });
  const first = fetch("/script/top");
  (await until(() => open.get("top"))).end("read");
  for (const response of [await first, await fetch("/script/top")]) {
    t.strictSame(await response.json(), ["read", "TypeError: The body was begun outside this request"]);
  }
});

t.test("a tenant's script streams too", async (t) => {
  const tenant = await createTenant(gateway, "acme");
  await tenant.deploy("s", "export default async function* () { for (let at = 0; at < 2000; at++) yield at + '\\n'; }");
  t.equal((await tenant.run("s")).body.split("\n").length, 2001);
  await tenant.deploy("app", "export default { fetch: (request) => new Response(request.body) };");
  t.equal((await tenant.run("app", { method: "POST", body: "x".repeat(5 * MB) })).body.length, 5 * MB);
});

t.test("a deleted tenant's waitUntil is stopped", async (t) => {
  const files = {
    "modules/app.wasm": await buildModule(SOURCE),
    "mik.toml": `[modules.app]\ntenants = "*"\nhttp_allowed = ["${upstream.host}"]`,
  };
  const own = await serve(t, { ...files, ".env": `MIK_ADMIN_TOKEN=${ADMIN_TOKEN}` });
  const tenant = await createTenant(own, "doomed");
  const calling = 'ctx.waitUntil(env.mik.call("app", { path: "/pass?id=doomed" }))';
  await tenant.deploy("s", `export default { fetch: (request, env, ctx) => (${calling}, new Response("sent")) };`);
  t.equal((await tenant.run("s")).body, "sent");
  const closed = once(await until(() => open.get("doomed")), "close", { signal: AbortSignal.timeout(20_000) });
  t.equal((await client(own).send("DELETE", "/tenants/doomed")).status, 204);
  await t.resolves(closed, "before its time limit");
});
