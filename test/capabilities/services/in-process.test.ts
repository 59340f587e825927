import { openTestServices } from "mik-sdk/gateway";
import { createTestContext } from "mik-sdk/testing";
import t from "tap";
import { project } from "../../support/gateway.ts";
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
  await services.files.put("b", "1,2", "text/csv");
  t.equal((await services.files.get("b")).contentType, "text/csv");
  await services.cache.set("a", Uint8Array.of(1));
  t.strictSame(await services.cache.get("a"), Uint8Array.of(1));
});

t.test("a migration in a legacy code page is refused, and not applied with its text changed", async (t) => {
  const dir = project(t, {
    "mik.toml": servicesToml(),
    "migrations/db/1.sql": Buffer.from("CREATE TABLE names (name TEXT);\nINSERT INTO names VALUES ('Zoë')", "latin1"),
  });
  await t.rejects(openTestServices(`${dir}/mik.toml`), /1\.sql:2:30: .*not text in UTF-8/);
});

t.test("or fakes, and nothing else", async (t) => {
  const ctx = createTestContext({ services: { db: { queryOne: async () => ({ id: 1 }) } } });
  t.strictSame(await ctx.database("db").queryOne("SELECT 1"), { id: 1 });
  t.equal(ctx.database(), ctx.database("db"), "the only database needs no name");
  t.throws(() => ctx.cache("cache"), { code: "SERVICE_NOT_FOUND" });
  t.throws(() => ctx.tx, { message: /transactional: true/ });
});
