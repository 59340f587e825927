import { text } from "node:stream/consumers";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import t from "tap";
import { listen } from "../../capabilities/fetch/support.ts";
import { until } from "../../support/gateway.ts";
import { createTenant } from "../../support/tenants.ts";
import { callOf, inNode, KINDS, serveEvaluator } from "./support.ts";

const JSON_TEXT = '{"name":"é"}';
const COMPRESSED = {
  gzip: gzipSync(JSON_TEXT),
  deflate: deflateSync(JSON_TEXT),
  "deflate ": deflateRawSync(JSON_TEXT),
  br: brotliCompressSync(JSON_TEXT),
  "gzip, br": brotliCompressSync(gzipSync(JSON_TEXT)),
};
const BOMB = gzipSync(Buffer.alloc(3 * 2 ** 20));

const seen = [];
let closed = 0;

async function answer(request, response) {
  const { pathname, searchParams } = new URL(request.url, "http://a");
  const { status = 302, to, coding } = Object.fromEntries(searchParams);
  const json = { "content-type": "application/json" };
  seen.push(`${request.headers.host}${pathname}`);
  if (pathname === "/redirect") return response.writeHead(Number(status), { location: to ?? request.url }).end("moved");
  if (pathname === "/compressed")
    return response.writeHead(200, { ...json, "content-encoding": coding.trim() }).end(COMPRESSED[coding]);
  if (pathname === "/large") return response.end("x".repeat(200_000));
  if (pathname === "/bomb") return response.writeHead(200, { ...json, "content-encoding": "gzip" }).end(BOMB);
  if (pathname === "/cut")
    return response.writeHead(200, { ...json, "content-encoding": "gzip" }).end(BOMB.subarray(0, 500));
  if (pathname === "/hang" || pathname === "/begin") {
    if (pathname === "/begin") response.write("first");
    return response.on("close", () => closed++);
  }
  const { authorization, cookie, "content-type": type, "x-own": own, "content-encoding": label } = request.headers;
  const body = await text(request).catch(() => "cut");
  response
    .writeHead(200, { ...json, "set-cookie": ["a=1", "b=2"] })
    .end(JSON.stringify({ method: request.method, authorization, cookie, type, own, label, body }));
}

const [home, other, barred] = await Promise.all([0, 1, 2].map(() => listen(t, answer)));
const tables = { app: `http_allowed = ["${home.host}", "${other.host}"]`, shut: "" };
const gateway = await serveEvaluator(t, tables, { "mik.toml": "[server]\nmax_body_size_mb = 2" });

async function likeNode(t, work) {
  const args = [home.url, other.url];
  const expected = await inNode(work, args);
  t.equal(expected.threw, undefined);
  await gateway.expect(t, work, expected, { args });
}

async function matches(t, work, expected, options = {}) {
  for (const kind of KINDS)
    t.match(await gateway.run(kind, callOf(work, [home.url, barred.url]), options), expected, kind);
}

t.test("requests and responses are as in Node", async (t) => {
  await likeNode(
    t,
    `async (home) => {
    const stream = new Blob(["in ", "parts"]).stream().pipeThrough(new TransformStream());
    const bodies = ["é", new URLSearchParams({ a: "b c" }), new Blob(["x"], { type: "a/b" }), Uint8Array.of(65, 66).subarray(1), stream];
    const echoes = await Promise.all(bodies.map(async (body) => (await fetch(new Request(home, { method: "put", body, duplex: "half" }))).json()));
    const response = await fetch(new URL("/#part", home), { headers: [["X-Own", "1"], ["x-own", "2"]] });
    const copy = response.clone();
    const { ok, status, statusText, url, redirected, headers } = response;
    const head = await fetch(home, { method: "HEAD" });
    return [echoes, ok, status, statusText, url, redirected, headers.getSetCookie(), await response.text(), response.bodyUsed, (await copy.blob()).type,
      await response.text().catch((error) => error.name), head.body, await (await fetch("data:text/plain;base64,w6k=")).text()];
  }`,
  );
  await likeNode(
    t,
    `async (home) => {
    const form = new FormData();
    form.append('a "name"', "one\\ntwo");
    form.append("file", new File([Uint8Array.of(65, 13, 10)], "é.txt", { type: "text/plain" }));
    const { type, body } = await (await fetch(home, { method: "POST", body: form })).json();
    const back = await new Response(body, { headers: { "content-type": type } }).formData();
    return [body.replaceAll(type.split("=")[1], "-").trimEnd(), back.get('a "name"'), back.get("file").name, await back.get("file").text()];
  }`,
  );
});

t.test("redirects are followed as in Node, and credentials stay with their origin", async (t) => {
  await likeNode(
    t,
    `async (home, other) => {
    const results = [];
    const headers = { authorization: "Bearer a", cookie: "a=1", "x-own": "1" };
    for (const status of [301, 302, 303, 307, 308]) for (const method of ["POST", "PUT"]) for (const to of ["/here", other + "/there"]) {
      const response = await fetch(home + "/redirect?" + new URLSearchParams({ status, to }), { method, headers, body: "sent" });
      results.push([response.url, response.redirected, await response.json()]);
    }
    const manual = await fetch(home + "/redirect?to=/here", { redirect: "manual" });
    const failures = [fetch(home + "/redirect"), fetch(home + "/redirect?to=/here", { redirect: "error" }), fetch(home + "/redirect?to=ftp://a/"),
      fetch(home + "/redirect?status=307&to=/here", { method: "POST", body: new Blob(["a"]).stream(), duplex: "half" })];
    return [results, manual.status, manual.headers.get("location"), await Promise.all(failures.map((failure) => failure.catch((error) => error.name)))];
  }`,
  );
});

t.test("http_allowed is checked at every hop", async (t) => {
  const failure = (url) =>
    `(home, barred) => fetch(${url}).catch((error) => [error.name, error.message, error.cause.code])`;
  const denied = ["TypeError", /^fetch failed: 127.0.0.1:\d+ is not in http_allowed/, "HTTP-request-denied"];
  await matches(t, failure("barred"), denied);
  await matches(t, failure('home + "/redirect?to=" + barred'), denied);
  await matches(t, failure("home"), denied, { name: "shut" });
  const tenant = await createTenant(gateway, "acme");
  await tenant.deploy("s", `export default () => (${failure("barred")})("", "${barred.url}");`);
  t.match((await tenant.run("s")).body, denied);
  t.strictSame(
    seen.filter((url) => url.startsWith(barred.host)),
    [],
  );
});

t.test("a compressed reply is decompressed, within the size limit", async (t) => {
  const work = (
    fetch,
    read,
  ) => `(home) => Promise.all(${JSON.stringify(Object.keys(COMPRESSED))}.map(async (coding) => {
    const response = await ${fetch}(home + "/compressed?coding=" + encodeURIComponent(coding));
    return [${read}, response.headers.has("content-encoding"), response.headers.has("content-length")]; }))`;
  const expected = Object.keys(COMPRESSED).map(() => [{ name: "é" }, false, false]);
  await gateway.expect(t, work("fetch", "await response.json()"), expected, { args: [home.url] });
  await gateway.expect(t, work("env.mik.fetch", "response.body"), expected, { args: [home.url] });
  await matches(
    t,
    'async (home) => (await fetch(home + "/bomb")).text().catch(String)',
    /^TypeError.*over 2097152 bytes/,
  );
  await matches(t, '(home) => env.mik.fetch(home + "/bomb").catch((error) => error.code)', "HTTP-response-body-size");
  await matches(t, 'async (home) => (await fetch(home + "/cut")).text().catch(String)', /^TypeError.*not valid gzip/);
  const counting =
    'async (home) => { let size = 0; for await (const chunk of (await fetch(home + "/bomb")).body) size += chunk.length; return size; }';
  await gateway.expect(t, counting, 3 * 2 ** 20, { args: [home.url] });
});

t.test("a signal ends a request at any stage, and the upstream hears of it", async (t) => {
  const work = `async (home) => {
    const name = (error) => error.name ?? error;
    const controller = new AbortController();
    const reader = (await fetch(home + "/begin", { signal: AbortSignal.any([controller.signal]) })).body.getReader();
    const first = new TextDecoder().decode((await reader.read()).value);
    const reading = reader.read().catch(name);
    controller.abort("mine");
    await (await fetch(home + "/begin")).body.cancel();
    const results = [first, await reading, await fetch(home + "/hang", { signal: AbortSignal.timeout(300) }).catch(name), await fetch(home, { signal: AbortSignal.abort() }).catch(name)];
    // The call goes on, so it is not its end that closes them.
    ctx.waitUntil(new Promise((resolve) => setTimeout(resolve, 20_000)));
    return results;
  }`;
  const { close, ...own } = await serveEvaluator(t, tables, { "mik.toml": "[server]\nshutdown_timeout_secs = 0" });
  await own.expect(t, work, ["first", "mine", "TimeoutError", "AbortError"], { args: [home.url] });
  t.ok(await until(() => closed === seen.filter((url) => /begin|hang/.test(url)).length, 15_000));
});

t.test("bodies may be read late, or never", async (t) => {
  const work = `async (home) => {
    const responses = await Promise.all(Array.from({ length: 80 }, () => fetch(home + "/large")));
    let size = 0;
    for (const response of responses) size += (await response.bytes()).length;
    for (let count = 0; count < 80; count++) size += (await fetch(home + "/large")).ok;
    return size;
  }`;
  await gateway.expect(t, work, 80 * 200_001, { args: [home.url] });
});

t.test("text that is sent on is not labelled as compressed", async (t) => {
  const work =
    '(home) => fetch(home, { method: "POST", headers: { "content-encoding": "gzip" }, body: "a" }).then((response) => response.json())';
  await gateway.expect(t, work, { method: "POST", type: "text/plain;charset=UTF-8", body: "a" }, { args: [home.url] });
});

t.test("a form whose charset is unknown is read as UTF-8", async (t) => {
  const headers = '{ "content-type": "application/x-www-form-urlencoded; charset=utf8mb4" }';
  await likeNode(t, `async () => [...(await new Response("n=Jos%C3%A9", { headers: ${headers} }).formData())]`);
});

t.test("any number of requests may be made at once, and integrity is checked", async (t) => {
  await gateway.expect(
    t,
    "async (home) => (await Promise.all(Array.from({ length: 150 }, async () => (await fetch(home)).json()))).length",
    150,
    { args: [home.url] },
  );
  await likeNode(
    t,
    `async (home) => {
    const digest = btoa(String.fromCharCode(...new Uint8Array(await crypto.subtle.digest("SHA-384", await (await fetch(home)).arrayBuffer()))));
    return Promise.all(["sha256-x sha384-" + digest, "sha384-" + digest.slice(1)].map((integrity) => fetch(home, { integrity }).then((response) => response.status, (error) => error.name)));
  }`,
  );
});
