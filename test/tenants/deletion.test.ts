import { join } from "node:path";
import t from "tap";
import { openEmbedded } from "#gateway/store/index";
import { Deletion } from "#gateway/tenants/deletion";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { tenantStore } from "#gateway/tenants/store/index";
import { project } from "../support/gateway.ts";

t.test("an id is not free until every hook has removed its data", async (t) => {
  const dir = project(t);
  const config = { server: { data: join(dir, ".mik"), user_modules: join(dir, "user-modules") } };
  const database = openEmbedded(config, TENANTS_FORMAT);
  t.teardown(() => database.close());
  const store = tenantStore(database);
  const data = new Set(["acme"]);
  let isDown = true;
  const hook = async ({ id }) => {
    if (isDown) throw new Error("The cache is down");
    data.delete(id);
  };
  const errors = [];
  const parts = { config, store, log: { error: (...line) => errors.push(line.join(" ")) } };
  const restart = () => new Deletion(parts, { forget: async () => undefined }, [hook]);

  t.match(await restart().delete(await store.tenants.create("acme", "hash")), { code: "UNAVAILABLE" });
  t.match(errors, [/The cache is down/]);
  t.equal(await store.tenants.findByToken("hash"), undefined);
  t.equal(await store.tenants.create("acme", "another"), "taken");

  isDown = false;
  t.equal(await restart().resume(), true);
  t.equal(data.size, 0);
  t.match(await store.tenants.create("acme", "another"), { id: "acme" });
});
