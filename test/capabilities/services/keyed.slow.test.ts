/** Caches and stores. */
import t from "tap";
import { serveProject, until } from "../../support/gateway.ts";
import { redis, s3, unlessInstalled } from "../../support/servers.ts";
import { client, createTenant } from "../../support/tenants.ts";
import { drive, drivenModule, GRANTS, keyvalueModule, serveDriven } from "./support.ts";

const keysOf = (objects) => objects.map(({ key }) => key);

async function suite(t, urls) {
  const toml = `[modules.wasi]
${GRANTS}
[server]
max_body_size_mb = 2
[tenants]
services = ["db", "cache", "files"]`;
  const modules = { "modules/wasi.wasm": await keyvalueModule() };
  for (const id of ["acme", "acme2"]) modules[`user-modules/${id}/app.wasm`] = await drivenModule();
  const { gateway, cache, files, post } = await serveDriven(t, urls, modules, toml);

  t.test("a cache keeps values as they are", async (t) => {
    for (const value of [
      "",
      "5",
      "é😀\0",
      5,
      -0.5,
      false,
      { a: [1, null] },
      Uint8Array.of(255, 0),
      new Uint8Array(0),
    ]) {
      await cache.set("a:b *", value);
      t.strictSame(await cache.get("a:b *"), value);
    }
    t.strictSame(
      [await cache.exists("a:b *"), await cache.delete("a:b *"), await cache.delete("a:b *")],
      [true, true, false],
    );
    t.strictSame([await cache.exists("a:b *"), await cache.get("a:b *")], [false, null]);
    await t.rejects(cache.set("k", undefined), { name: "TypeError" });
    await t.rejects(cache.set("k", 1, 0), { code: "QUERY_ERROR" });
    await t.rejects(cache.get("k".repeat(1025)), { code: "QUERY_ERROR" });
  });

  t.test("counters are atomic", async (t) => {
    const counts = await Promise.all(Array.from({ length: 20 }, () => cache.incr("n")));
    t.equal(new Set(counts).size, 20);
    t.strictSame([await cache.decr("n", 25), await cache.get("n")], [-5, -5]);
    await cache.set("word", "5");
    await t.rejects(cache.incr("word"), { code: "QUERY_ERROR", message: /not a whole number/ });
  });

  t.test("entries expire, and a counter keeps its first expiry", async (t) => {
    await cache.set("renewed", 1, 0.3);
    await cache.set("renewed", 2);
    await cache.incr("renewed", 1, 0.3);
    await cache.set("brief", 1, 0.3);
    await until(async () => (await cache.incr("window", 1, 0.4)) > 1);
    await until(async () => (await cache.incr("window", 1, 0.4)) === 1);
    await until(async () => !(await cache.exists("brief")));
    t.equal(await cache.get("renewed"), 3);
  });

  t.test("wasi:keyvalue reaches the same entries", async (t) => {
    await cache.set("from sdk", [1]);
    await cache.incr("shared count", 2);
    const use = async (bucket) => (await gateway.fetch(`/run/wasi/${bucket}`)).json();
    t.strictSame(await use("default"), {
      fromSdk: "[1]",
      exists: [false, true],
      many: [null, ["kv*3", "v"]],
      count: 7,
      listed: 1007,
    });
    t.strictSame(await cache.get("from wasi"), { a: 1 });
    t.strictSame(await use("files"), { error: "no-such-store" });
  });

  t.test("a store keeps objects with their types", async (t) => {
    const bytes = Uint8Array.of(0, 255);
    await files.put("kept/bytes", "replaced");
    await files.put("kept/bytes", bytes);
    t.match(await files.get("kept/bytes"), { key: "kept/bytes", sizeBytes: 2, body: bytes, modifiedAt: Date });
    await files.put("kept/json", { a: 1 });
    t.match(await files.get("kept/json"), {
      contentType: /^application\/json/,
      body: new TextEncoder().encode('{"a":1}'),
    });
    await files.put("kept/empty", "", { contentType: "text/csv" });
    t.match(await files.get("kept/empty"), { contentType: "text/csv", sizeBytes: 0 });
    await files.delete("kept/bytes");
    await files.delete("kept/bytes");
    t.equal(await files.get("kept/bytes"), null);
  });

  t.test("keys are listed in order, in pages, and keep their spelling", async (t) => {
    const keys = ["007", "A", "a b+c&d=<e>?#%41'(!)", "b/c", "é😀"].map((name) => `listed/${name}`);
    // Written in order, because rclone 1.73 lists by age where S3 lists by key.
    for (const key of [...keys, "listedness"]) await files.put(key, key);
    t.strictSame(keysOf(await files.list("listed/")), keys);
    t.strictSame(keysOf(await files.list("listed/a b+")), [keys[2]]);
    t.strictSame(keysOf(await files.list("listed/", { after: keys[1], limit: 2 })), keys.slice(2, 4));
    t.strictSame(await files.list("nothing/"), []);
    for (const key of keys) t.equal(await (await fetch(await files.presignedUrl(key, 600))).text(), key);
  });

  t.test("a key cannot leave its folder", async (t) => {
    for (const key of [
      "../a",
      "a/../../b",
      "/etc/a",
      "a//b",
      "a/",
      "",
      ".",
      "a\\b",
      "a\0b",
      ".tenants/acme/a",
      "k".repeat(769),
    ]) {
      await t.rejects(files.put(key, "x"), { code: "STORAGE_ERROR" }, JSON.stringify(key.slice(0, 20)));
    }
    await t.rejects(files.get("../a"), { code: "STORAGE_ERROR" });
    t.strictSame(await files.list("../"), []);
  });

  t.test("a presigned URL serves one object, until it expires", async (t) => {
    await files.put("page.html", "<script>1</script>", { contentType: "text/html" });
    await files.put("other.html", "other");
    const url = await files.presignedUrl("page.html", 600);
    const response = await fetch(url);
    t.equal(await response.text(), "<script>1</script>");
    if (!urls.files) t.match(Object.fromEntries(response.headers), { "content-security-policy": /^sandbox;/ });
    const status = async (each) => (await fetch(each)).status;
    t.equal(await status(url.replace("page", "other")), 403);
    t.equal(await status(url.replace(/expires=/i, "$&1")), 403);
    t.equal(await status(await files.presignedUrl("missing", 600)), 404);
    const brief = await files.presignedUrl("page.html", 1);
    await until(async () => (await status(brief)) >= 400);
    await t.rejects(files.presignedUrl("page.html", 0), { code: "STORAGE_ERROR" });
  });

  t.test("a tenant's module has a key space of its own, which goes with the tenant", async (t) => {
    for (const id of ["acme", "acme2"]) await createTenant(gateway, id);
    const [acme, other] = [drive(gateway, "/tenant/acme/app"), drive(gateway, "/tenant/acme2/app")];
    const owners = Object.entries({ acme, other, platform: { cache, files } });
    for (const [name, owner] of owners)
      await Promise.all([owner.cache.set("who", name), owner.files.put("-who", name)]);
    const held = async (owner) => [await owner.cache.get("who"), (await owner.files.get("-who"))?.sizeBytes];
    for (const [name, owner] of owners) t.strictSame(await held(owner), [name, name.length]);
    t.strictSame(keysOf(await acme.files.list()), ["-who"]);
    const seenByPlatform = keysOf(await files.list()).filter((key) => key.includes("who"));
    t.strictSame(seenByPlatform, ["-who"]);
    // The newest key sorts first here, so this cannot hold on rclone, which lists by age.
    if (!urls.files) t.strictSame(keysOf(await files.list("", { limit: 2 })), ["-who", "kept/empty"]);
    t.equal(await (await fetch(await acme.files.presignedUrl("-who", 600))).text(), "acme");
    await t.rejects(acme.db.query("SELECT 1"), { code: "SERVICE_NOT_FOUND" });

    const elsewhere = drive(await serveProject(t, gateway.dir), "/tenant/acme/app");
    await elsewhere.cache.set("who", "acme");

    await client(gateway).send("DELETE", "/tenants/acme");
    gateway.write("user-modules/acme/app.wasm", modules["user-modules/acme/app.wasm"]);
    await createTenant(gateway, "acme");
    t.strictSame(await held(acme), [null, undefined]);
    t.strictSame(await held(other), ["other", 5]);
    await t.resolves(
      until(async () => (await elsewhere.cache.get("who").catch(String)) === null),
      "also from the memory of another gateway on the data folder",
    );
  });

  t.test("large values cross whole, up to their limits", async (t) => {
    const send = async (sizeBytes) => (await post(`/large/${sizeBytes}`)).json();
    t.match(await send(2_200_000), { stored: { code: "STORAGE_ERROR" }, cached: { code: "QUERY_ERROR" } });
    t.strictSame(await send(1_000_000), { stored: 1_000_000, cached: 1_000_000 });
    const downloaded = await (await fetch(await files.presignedUrl("large", 600))).arrayBuffer();
    t.ok(Buffer.from(downloaded).equals(Buffer.alloc(1_000_000, 7)));
  });
}

t.test("embedded", (t) => suite(t, {}));
t.test("Redis and S3", { skip: unlessInstalled("redis", "s3") }, async (t) =>
  suite(t, { cache: (await redis(t)).url, files: (await s3(t)).url }),
);
