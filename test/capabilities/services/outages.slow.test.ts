import t from "tap";
import { until } from "../../support/gateway.ts";
import { PASSWORD, postgres, redis, s3, unlessInstalled } from "../../support/servers.ts";
import { relay, serveDriven } from "./support.ts";

const skip = unlessInstalled("postgres", "redis", "s3");
const MIGRATIONS = { "migrations/db/1.sql": "CREATE TABLE counter (count INT); INSERT INTO counter VALUES (0)" };
const DOWN = { code: "CONNECTION_ERROR" };

/** What each service gives for one use: "ok", or its error's code. */
function probe({ db, cache, files }) {
  const uses = [db.query("SELECT count FROM counter"), cache.incr("n"), files.put("a", "a")];
  return Promise.all(
    uses.map((use) =>
      use.then(
        () => "ok",
        ({ code }) => code,
      ),
    ),
  );
}

t.test("outages", { skip }, async (t) => {
  const servers = await Promise.all([postgres(t), redis(t), s3(t)]);
  const [db, cache, files] = servers.map(({ url }) => url);
  const all = (action) => Promise.all(servers.map((server) => server[action]()));

  t.test("servers that are down at the start, and that die under load", async (t) => {
    await all("stop");
    const app = await serveDriven(t, { db, cache, files }, MIGRATIONS);
    const recovered = () => until(async () => (await probe(app)).every((outcome) => outcome === "ok"));
    t.strictSame(await probe(app), Array(3).fill(DOWN.code));
    t.equal((await app.gateway.fetch("/run/app/")).status, 200);

    const seen = new Set();
    let loading = true;
    const load = Array.from({ length: 3 }, async () => {
      while (loading) for (const outcome of await probe(app)) seen.add(outcome);
    });
    await all("start");
    await recovered();

    const sleeping = app.steps("UPDATE counter SET count = 1", "SELECT pg_sleep(600)");
    await until(async () => (await app.db.query("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")).length);
    await all("stop");
    t.match(await sleeping, { outcomes: [{ value: [] }, { error: DOWN }], end: { error: DOWN } });
    t.strictSame(await probe(app), Array(3).fill(DOWN.code));
    await all("start");
    await recovered();
    loading = false;
    await Promise.all(load);

    t.strictSame([...seen].sort(), [DOWN.code, "ok"], "no query ran before the migrations");
    t.strictSame(await app.db.query("SELECT count FROM counter"), [{ count: 0 }]);
    t.equal((await app.post("/increment")).status, 200);
    t.ok(app.gateway.logs.some(({ service, msg }) => service === "db" && /is down.*ECONNREFUSED/.test(msg)));
    t.notMatch(JSON.stringify(app.gateway.logs), PASSWORD);
  });

  t.test("servers that stop answering", async (t) => {
    const relays = await Promise.all([relay(t, db), relay(t, cache)]);
    const app = await serveDriven(t, { db: relays[0].url, cache: relays[1].url }, MIGRATIONS);
    await until(async () => (await probe(app)).every((outcome) => outcome === "ok"));
    for (const each of relays) each.silent = true;
    t.strictSame(await probe(app), [DOWN.code, DOWN.code, "ok"]);
    for (const each of relays) each.silent = false;
    await until(async () => (await probe(app)).every((outcome) => outcome === "ok"));
  });

  t.test("a wrong password is in no log and no error", async (t) => {
    const wrong = (url) => url.replace(PASSWORD, "wrong%2Fsecret");
    const app = await serveDriven(t, { db: wrong(db), cache: wrong(cache), files: wrong(files) });
    const errors = await Promise.all(
      [app.db.query("SELECT 1"), app.cache.get("a"), app.files.get("a")].map((use) =>
        use.catch((error) => ({ ...error })),
      ),
    );
    t.match(errors, [DOWN, DOWN, { code: "STORAGE_ERROR", message: /SignatureDoesNotMatch/ }]);
    const said = JSON.stringify([errors, app.gateway.logs]);
    t.match(said, /password authentication failed/);
    t.match(said, /WRONGPASS/);
    t.notMatch(said, /wrong(%2F|\/)secret/);
  });
});
