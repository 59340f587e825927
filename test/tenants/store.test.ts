import { join } from "node:path";
import t from "tap";
import { openEmbedded, openShared } from "#gateway/store/index";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { tenantStore } from "#gateway/tenants/store/index";
import { project } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";

const upload = (source) => ({ source, code: `code of ${source}`, sourceMap: "", compiler: "test", description: "" });
const numbers = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** `open` gives another connection to the same data, as a second gateway has. */
async function suite(t, open) {
  const databases = [await open(), await open()];
  t.teardown(() => Promise.all(databases.map((database) => database.close())));
  const stores = databases.map(tenantStore);
  const [{ tenants, reads, writes }, other] = stores;
  const acme = await tenants.create("acme", "hash");
  const put = (name, source, expected = "anything") => writes.put(acme, name, upload(source), 100, expected);

  await t.test("tenants", async (t) => {
    const rivals = await Promise.all(stores.map((store, at) => store.tenants.create("a_b", `rival ${at}`)));
    t.equal(rivals.filter((result) => result === "taken").length, 1);
    await tenants.create("a-c", "third");
    t.same(
      (await tenants.list("", 2)).map(({ id }) => id),
      ["a-c", "a_b"],
    );
    t.same(await tenants.list("a_b", 2), [acme]);
    t.ok(await tenants.setToken(acme, "new hash"));
    t.equal(await other.tenants.findByToken("hash"), undefined);
    t.same(await other.tenants.findByToken("new hash"), acme);
  });

  await t.test("concurrent uploads get distinct versions, of which the latest are kept", async (t) => {
    const given = await Promise.all(
      numbers(30).map((n) => stores[n % 2].writes.put(acme, "s", upload(`\0é${n}`), 1, "anything")),
    );
    t.same(
      given.toSorted((a, b) => a - b),
      numbers(30),
    );
    const kept = await reads.versions(acme, "s");
    t.same(
      kept.map(({ version }) => version),
      numbers(30).slice(10).reverse(),
    );
    for (const { uid, version } of kept) t.equal(await reads.source(uid), `\0é${given.indexOf(version) + 1}`);
  });

  await t.test("limits and expectations hold between rivals", async (t) => {
    const added = await Promise.all(
      numbers(6).map((n) => stores[n % 2].writes.put(acme, `n${n}`, upload(""), 3, "anything")),
    );
    t.same(added.sort(), [1, 1, "too-many", "too-many", "too-many", "too-many"]);
    const updated = await Promise.all(
      stores.map((store) => store.writes.put(acme, "s", upload(""), 3, { versions: [30] })),
    );
    t.same(updated.sort(), [31, "changed"]);
    t.same([await put("s", "", "absent"), await put("none", "", "present")], ["changed", "changed"]);
  });

  await t.test("rolling back", async (t) => {
    const rollBack = (name, version) => writes.rollBack(acme, name, version, "anything");
    t.same([await rollBack("s"), await rollBack("s"), await rollBack("s", 12)], [30, 29, 12]);
    t.same(
      [await rollBack("s"), await rollBack("s", 11), await rollBack("none")],
      ["no-version", "no-version", "no-script"],
    );
    t.match(await reads.list(acme), { 2: { name: "s", version: 12 } });
    t.equal(await put("s", "next"), 32, "numbers are not used twice");
  });

  await t.test("another gateway hears of each change, or that it has missed some", async (t) => {
    t.equal(await other.changes.next(), "unknown");
    t.same(await other.changes.next(), []);
    await put("s", "", "absent");
    await writes.delete(acme, "s", "anything");
    t.match(await other.changes.next(), { length: 1, 0: { tenant: "acme", deletedUid: null } });
    await databases[0].write([{ sql: "UPDATE mik_tenant_revision SET revision = revision + 2000" }]);
    await put("s", "");
    t.equal(await other.changes.next(), "unknown");
  });

  await t.test("a deleted tenant leaves nothing, and can write nothing", async (t) => {
    await tenants.beginDeletion(acme);
    t.match(await other.changes.next(), [{ deletedUid: acme.uid }]);
    t.equal(await tenants.create("acme", "too soon"), "taken");
    t.same(await tenants.beingDeleted(), [{ id: "acme", uid: acme.uid }]);
    await tenants.finishDeletion(acme);
    const successor = await tenants.create("acme", "successor");
    t.equal(await put("late", ""), "no-tenant");
    t.notOk(await tenants.setToken(acme, "late"));
    t.same(await reads.list(successor), []);
    t.same(await databases[0].read("SELECT uid FROM mik_script_versions"), []);
  });
}

t.test("SQLite", (t) => {
  const server = { data: join(project(t), ".mik") };
  return suite(t, () => openEmbedded({ server }, TENANTS_FORMAT));
});

t.test("PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => {
  const config = { cluster: { database_url_env: "DB" }, environment: { DB: (await postgres(t)).url } };
  await suite(t, () => openShared(config, TENANTS_FORMAT));
});
