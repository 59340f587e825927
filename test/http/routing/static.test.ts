import { utimesSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, gunzipSync, gzipSync } from "node:zlib";
import t from "tap";
import { serve } from "../../support/gateway.ts";
import { ask, hasLogged, routes } from "./support.ts";

const APP = "console.log(1);\n".repeat(200);
const PAGE = { headers: { accept: "text/html,application/xhtml+xml,*/*;q=0.8" } };
const [BROTLI, GZIP] = [brotliCompressSync(APP), gzipSync(APP, { level: 1 })];

const gateway = await serve(t, {
  "mik.toml": routes(
    { path: "/assets/{*rest}", static: "site/", to: "/assets/{rest}", cache_control: "max-age=31536000, immutable" },
    { path: "/docs/{*rest}", static: "site/guide" },
    { path: "/later/{*rest}", static: "built" },
    { path: "/{*rest}", static: "site/", fallback: "index.html" },
  ),
  "secret.txt": "secret",
  "site-other/secret.txt": "secret",
  "site/.env": "secret",
  "site/.git/config": "secret",
  "site/.well-known/security.txt": "Contact: mailto:security@example.com",
  "site/index.html": "<h1>App</h1>",
  "site/guide/index.html": "<h1>Guide</h1>",
  "site/50% é.txt": "odd",
  "site/empty.txt": "",
  "site/assets/app.js": APP,
  "site/assets/app.js.br": BROTLI,
  "site/assets/app.js.gz": GZIP,
  "site/assets/plain.js": APP,
  "site/assets/stale.js": APP,
  "site/assets/stale.js.gz": gzipSync("old"),
});
const taking = (codings, headers = {}) => ({ headers: { "accept-encoding": codings, ...headers } });

t.test("files have their types, validators and the route's cache control", async (t) => {
  const { headers, body } = await ask(gateway, "/assets/plain.js");
  t.equal(body, APP);
  t.has(headers, { "content-type": "text/javascript; charset=utf-8", "cache-control": "max-age=31536000, immutable" });
  const again = await ask(gateway, "/assets/plain.js", { headers: { "if-none-match": headers.etag } });
  t.has(again, { status: 304, headers: { etag: headers.etag, "cache-control": headers["cache-control"] } });
  t.has(await ask(gateway, "/assets/plain.js", { method: "HEAD" }), {
    body: "",
    headers: { "content-length": `${APP.length}` },
  });
  t.has(await ask(gateway, "/50%25%20%C3%A9.txt"), { body: "odd", headers: { "cache-control": "public, max-age=0" } });
  t.has(await ask(gateway, "/empty.txt"), { status: 200, body: "" });
  t.has(await ask(gateway, "/index.html", { method: "POST" }), { status: 405, headers: { allow: "GET, HEAD" } });
});

t.test("a range is of the file's own bytes", async (t) => {
  const part = await ask(gateway, "/assets/app.js", taking("br, gzip", { range: "bytes=8-2007" }));
  t.has(part, { status: 206, body: APP.slice(8, 2008), headers: { "content-range": `bytes 8-2007/${APP.length}` } });
  t.has(await ask(gateway, "/assets/app.js", { headers: { range: "bytes=9999-" } }), {
    status: 416,
    headers: { "content-range": `bytes */${APP.length}` },
  });
  t.equal((await ask(gateway, "/assets/app.js", { headers: { range: "bytes=0-1", "if-range": '"old"' } })).status, 200);
});

t.test("a range of more last bytes than there are is the whole file", async (t) => {
  const last = (count) => ask(gateway, "/index.html", { headers: { range: `bytes=-${count}` } });
  t.has(await last(5), { status: 206, body: "</h1>" });
  t.has(await last(65_536), { status: 206, body: "<h1>App</h1>", headers: { "content-range": "bytes 0-11/12" } });
});

t.test("a download is resumed only from the bytes that it began with", async (t) => {
  gateway.write("site/release.txt", "second");
  const began = (await ask(gateway, "/release.txt")).headers["last-modified"];
  const resume = () => ask(gateway, "/release.txt", { headers: { range: "bytes=3-", "if-range": began } });
  t.has(await resume(), { status: 206, body: "ond" });
  gateway.write("site/release.txt", "first!");
  utimesSync(join(gateway.dir, "site/release.txt"), 1000, 1000);
  t.has(await resume(), { status: 200, body: "first!" }, "not from an older file that was put back");
  t.equal((await ask(gateway, "/assets/app.js", taking("gzip"))).headers["accept-ranges"], undefined, "nor a copy's");
});

t.test("a copy that was compressed ahead is sent as it is, unless it is stale", async (t) => {
  const [br, gzip, plain] = await Promise.all(
    ["gzip, br", "gzip, br;q=0", "identity"].map((each) => ask(gateway, "/assets/app.js", taking(each))),
  );
  t.strictSame([br.bytes, gzip.bytes, plain.body], [BROTLI, GZIP, APP]);
  t.has(br.headers, {
    "content-encoding": "br",
    "content-type": "text/javascript; charset=utf-8",
    vary: "Accept-Encoding",
  });
  t.equal(plain.headers.vary, "Accept-Encoding");
  t.equal(new Set([br, gzip, plain].map(({ headers }) => headers.etag)).size, 3);
  t.equal((await ask(gateway, "/assets/app.js", taking("br", { "if-none-match": br.headers.etag }))).status, 304);

  utimesSync(join(gateway.dir, "site/assets/stale.js.gz"), 0, 0);
  t.equal(String(gunzipSync((await ask(gateway, "/assets/stale.js", taking("gzip"))).bytes)), APP);
});

t.test("a folder gives its index, at a URL that ends with a slash", async (t) => {
  t.equal((await ask(gateway, "/")).body, "<h1>App</h1>");
  t.equal((await ask(gateway, "/docs/")).body, "<h1>Guide</h1>");
  t.has(await ask(gateway, "/docs?a"), { status: 301, headers: { location: "/docs/?a" } });
  t.equal((await ask(gateway, "//guide")).headers.location, "/guide/");
});

t.test("the fallback is for a page that matches no file", async (t) => {
  t.has(await ask(gateway, "/orders/7", PAGE), { status: 200, body: "<h1>App</h1>", headers: { vary: "Accept" } });
  for (const accept of ["*/*", "application/json", "text/html;q=0, */*"]) {
    t.equal((await ask(gateway, "/missing.js", { headers: { accept } })).status, 404, accept);
  }
  t.equal((await ask(gateway, "/docs/missing", PAGE)).status, 404);
});

t.test("nothing hidden or outside the folder is served", async (t) => {
  const outside = [
    "/../secret.txt",
    "/%2e%2e/secret.txt",
    "/..%2fsecret.txt",
    "/..%5csecret.txt",
    "/../site-other/secret.txt",
    "/assets/..%2findex.html",
  ];
  for (const path of [...outside, "/index.html%00.js"]) t.equal((await ask(gateway, path, PAGE)).status, 400, path);
  for (const path of ["/.env", "/%2eenv", "/.git/config", `/${join(gateway.dir, "secret.txt")}`])
    t.equal((await ask(gateway, path)).status, 404, path);
  t.equal((await ask(gateway, "/.well-known/security.txt")).status, 200);
});

t.test("a folder that is missing is reported, and served once it is there", async (t) => {
  t.ok(hasLogged(gateway, /mik\.toml:\d+:10: the folder \S*built does not exist/));
  gateway.write("built/a.txt", "a");
  t.equal((await ask(gateway, "/later/a.txt")).body, "a");
});
