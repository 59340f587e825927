import { once } from "node:events";
import { text } from "node:stream/consumers";
import { brotliDecompressSync, createBrotliDecompress, createGunzip, gunzipSync, gzipSync } from "node:zlib";
import t from "tap";
import { serve, until } from "../../support/gateway.ts";
import { postJson } from "../../support/probe.ts";
import { ask, backend, begin, routes } from "./support.ts";

const LARGE = "word ".repeat(400);
const SCRIPTS = {
  "scripts/say.js":
    "export default ({ body: { status = 200, headers, size } }) => ({ status, headers, body: 'x'.repeat(size) });",
  "scripts/tagged.js": `export default ({ headers }) => {
    if (headers["if-match"]) return { status: headers["if-match"] === '"v1"' ? 204 : 412 };
    const status = headers["if-none-match"] === '"v1"' ? 304 : 200;
    return { status, headers: { etag: '"v1"', "content-type": "text/plain" }, body: "${LARGE}" };
  };`,
};

const held = [];
const upstream = await backend(t, {
  "/hold": (_, response) => held.push(response),
  "/empty": (_, response) => {
    response.writeHead(200, { "content-type": "application/json", trailer: "x-sum" }).addTrailers({ "x-sum": "0" });
    response.end();
  },
  "/encoded": (_, response) =>
    response
      .writeHead(200, { "content-type": "text/plain", "content-encoding": "gzip" })
      .end(gzipSync(LARGE, { level: 0 })),
});
const gateway = await serve(t, {
  "mik.toml": `upstreams.up.url = "${upstream.url}"${routes({ path: "/{*rest}", upstream: "up" })}`,
  ...SCRIPTS,
});

function say(codings, size, headers = {}, to = gateway) {
  const { method, body, headers: type } = postJson({ size, headers: { "content-type": "text/plain", ...headers } });
  return ask(to, "/script/say", { method, body, headers: { ...type, "accept-encoding": codings } });
}

/** A response that the test writes, with its `first` part on its way. */
async function stream(type, first, codings = "gzip") {
  const { outgoing, response } = begin(gateway, "/hold", { headers: { "accept-encoding": codings } });
  outgoing.end();
  const source = await until(() => held.shift());
  source.writeHead(200, { "content-type": type }).write(first);
  return { source, response: await response };
}

t.test("the coding is the one that the client prefers", async (t) => {
  const chosen = {
    "gzip, deflate, br": "br",
    GZIP: "gzip",
    "br;q=0.5, gzip;q=0.8": "gzip",
    "*": "br",
    "br;q=0, *": "gzip",
    "gzip;q=0": undefined,
    "identity, gzip;q=0.5": undefined,
    deflate: undefined,
    "": undefined,
  };
  for (const [codings, coding] of Object.entries(chosen)) {
    const { headers, bytes } = await say(codings, 5000);
    t.has(
      headers,
      { "content-encoding": coding, vary: "Accept-Encoding", "content-length": `${bytes.length}` },
      codings,
    );
    t.equal(String(({ br: brotliDecompressSync, gzip: gunzipSync }[coding] ?? String)(bytes)), "x".repeat(5000));
  }
});

t.test("only text of 1 KB or more is compressed", async (t) => {
  const codingOf = async (...args) => (await say("gzip", ...args)).headers["content-encoding"];
  t.strictSame([await codingOf(1023), await codingOf(1024)], [undefined, "gzip"]);
  for (const type of ["text/html; charset=utf-8", "image/svg+xml", "application/javascript"])
    t.equal(await codingOf(2000, { "content-type": type }), "gzip", type);
  for (const headers of [
    { "content-type": "image/png" },
    { "cache-control": "no-transform" },
    { "content-digest": "sha-256=:AA==:" },
  ]) {
    t.equal(await codingOf(2000, headers), undefined, JSON.stringify(headers));
  }
  t.equal((await say("gzip", 2000, { vary: "Cookie" })).headers.vary, "Cookie, Accept-Encoding");
  const off = await serve(t, { "mik.toml": "server.compression = false", ...SCRIPTS });
  t.has((await say("gzip", 2000, {}, off)).headers, { "content-encoding": undefined, vary: undefined });
});

t.test("nothing is encoded twice", async (t) => {
  const { headers, bytes } = await ask(gateway, "/encoded", { headers: { "accept-encoding": "br, gzip" } });
  t.equal(headers["content-encoding"], "gzip");
  t.equal(String(gunzipSync(bytes)), LARGE);
});

t.test("each coding has its own entity tag, which the guest still knows as its own", async (t) => {
  const get = (headers) => ask(gateway, "/script/tagged", { headers });
  const tags = await Promise.all(
    ["", "gzip", "br"].map(async (each) => (await get({ "accept-encoding": each })).headers.etag),
  );
  t.strictSame(tags, ['"v1"', '"v1-mik-gzip"', '"v1-mik-br"']);
  t.has(await get({ "accept-encoding": "gzip", "if-none-match": tags[1] }), {
    status: 304,
    headers: { etag: tags[1], vary: "Accept-Encoding" },
  });
  t.has(await get({ "accept-encoding": "gzip", "if-none-match": tags[0] }), {
    status: 304,
    headers: { etag: tags[0] },
  });
  t.equal((await get({ "if-none-match": tags[1] })).status, 200, "a copy that the client cannot read is no match");
  t.equal((await get({ "if-match": tags[2] })).status, 204);
});

t.test("server-sent events are left alone", async (t) => {
  const { source, response } = await stream("text/event-stream", `data: ${LARGE}\n\n`);
  t.equal(response.headers["content-encoding"], undefined);
  t.match(String((await once(response, "data"))[0]), /^data: word/);
  source.end();
});

t.test("each part of a stream is readable as soon as it is written", async (t) => {
  for (const [coding, decoder] of [
    ["gzip", createGunzip()],
    ["br", createBrotliDecompress()],
  ]) {
    const { source, response } = await stream("application/x-ndjson", LARGE, coding);
    t.equal(response.headers["content-encoding"], coding);
    let read = "";
    response.pipe(decoder).on("data", (chunk) => {
      read += chunk;
    });
    source.write("more");
    await until(() => read === `${LARGE}more`);
    source.end();
    await once(decoder, "end");
  }
});

t.test("a stream that begins small goes out as it is, and one that breaks off does not pass for whole", async (t) => {
  const small = await stream("text/plain", "small");
  small.source.end(" still");
  t.equal(await text(small.response), "small still");
  const empty = await ask(gateway, "/empty", { headers: { "accept-encoding": "gzip" } });
  t.has(empty, { status: 200, body: "" });
  const broken = await stream("text/plain", LARGE);
  broken.source.socket.destroy();
  await t.rejects(text(broken.response));
});
