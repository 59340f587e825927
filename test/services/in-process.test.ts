import { openTestServices } from "mik-sdk/gateway";
import { createTestContext } from "mik-sdk/testing";
import t from "tap";
import { project } from "../support/gateway.ts";
import driven from "./fixtures/driven.ts";
import { servicesToml } from "./support.ts";

t.test("a unit test gets real embedded services, whatever the project names", async (t) => {
  const dir = project(t, {
    "mik.toml": servicesToml().replace('kind = "database"', '$&\nurl_env = "NOT_SET_ANYWHERE"'),
    "migrations/db/1.sql": "CREATE TABLE counter (count INT); INSERT INTO counter VALUES (0)",
  });
  const { services, close } = await openTestServices(`${dir}/mik.toml`);
  t.teardown(close);

  const increment = () => driven({ method: "POST", path: "/increment" }, createTestContext({ services }));
  await Promise.all([increment(), increment(), increment()]);
  t.strictSame(await services.db.queryOne("SELECT count FROM counter"), { count: 3 });

  await services.files.put("a", { b: 1 });
  const object = await services.files.get("a");
  t.strictSame([object.json(), object.text()], [{ b: 1 }, '{"b":1}']);
  await services.cache.set("a", Uint8Array.of(1));
  t.strictSame(await services.cache.get("a"), Uint8Array.of(1));
});

t.test("or fakes, and nothing else", async (t) => {
  const ctx = createTestContext({ services: { db: { queryOne: async () => ({ id: 1 }) } } });
  t.strictSame(await ctx.database("db").queryOne("SELECT 1"), { id: 1 });
  t.throws(() => ctx.cache("cache"), { code: "SERVICE_NOT_FOUND" });
  t.throws(() => ctx.tx, { message: /transactional: true/ });
});
