/** Its twin, `ungranted`, has the same source and no grants. */
import { FetchError, resource, route, routes, ServiceError, sql, z } from "mik-sdk";

const failure = (pending) =>
  pending.then(
    () => "no failure",
    (thrown) =>
      [
        thrown.name,
        thrown.code,
        thrown.violation,
        thrown instanceof ServiceError || thrown instanceof FetchError,
      ].filter(Boolean),
  );
const show = (value) => {
  if (value instanceof Uint8Array) return `bytes ${[...value]}`;
  if (value instanceof Date) return `date ${value.toISOString()}`;
  return typeof value === "bigint" || value === Number.POSITIVE_INFINITY ? `${typeof value} ${value}` : value;
};

export default routes({
  ...resource({ table: "people", path: "/people", schema: z.object({ id: z.string(), name: z.string() }) }),

  "GET /values": async (_req, ctx) => {
    const db = ctx.database();
    const id = crypto.randomUUID();
    const values = [
      true,
      2n ** 62n,
      Number.POSITIVE_INFINITY,
      "é\ud800",
      Uint8Array.of(0, 255),
      new Uint8Array(),
      new Date(0),
      { a: [1] },
    ];
    await db.execute("INSERT INTO kinds VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)", [id, ...values]);
    const reads = [];
    // SQLite serves the third on the guest's own thread.
    for (let count = 0; count < 3; count++) reads.push(await db.queryOne("SELECT * FROM kinds WHERE id = $1", [id]));
    return [...new Set(reads.map((row) => JSON.stringify(Object.values(row).slice(1).map(show))))].map((json) =>
      JSON.parse(json),
    );
  },
  "GET /many-reads": async (_req, ctx) => {
    const db = ctx.database();
    // On SQLite, the reads wait behind this, and are then answered at once on the guest's own thread.
    db.query("SELECT count(*) FROM people");
    const reads = Array.from({ length: db.dialect === "sqlite" ? 5000 : 5 }, () =>
      db.queryOne("SELECT name FROM people WHERE id = $1", ["seeded"]),
    );
    return [...new Set((await Promise.all(reads)).map(({ name }) => name))];
  },
  "GET /endless-trigger": (_req, ctx) => failure(ctx.database().execute(`CREATE TRIGGER ${";".repeat(250_000)}`)),
  "GET /dialect": (_req, ctx) => ({ isAsConfigured: ctx.database("db").dialect === ctx.env.DIALECT }),
  "GET /violation": async (_req, ctx) => {
    const insert = sql.create("people", { id: crypto.randomUUID(), name: crypto.randomUUID() });
    await ctx.database().execute(insert);
    return failure(ctx.database().execute(insert));
  },
  "PUT /rolled-back/{id}": route({ transactional: true }, async (req, ctx) => {
    await ctx.tx.execute("INSERT INTO people VALUES ($1, 'Gone')", [req.params.id]);
    await ctx.emit("noted", req.params.id);
    return { status: 409 };
  }),
  "PUT /unawaited/{key}": (req, ctx) => {
    const cache = ctx.cache("cache");
    const bytes = Uint8Array.of(1);
    cache.set(req.params.key, "first");
    cache.set(req.params.key, 10).then(() => cache.incr(req.params.key));
    ctx.storage("files").put(req.params.key, bytes);
    bytes[0] = 2;
  },
  "GET /unawaited/{key}": async (req, ctx) => [
    await ctx.cache("cache").get(req.params.key),
    show((await ctx.storage("files").get(req.params.key)).body),
  ],
  "GET /mistakes": (_req, ctx) =>
    Promise.all(
      [
        ctx.cache("cache").get(1),
        ctx.cache("cache").set("a", 1, Number.NaN),
        ctx.cache("cache").get("k".repeat(2 ** 21)),
      ].map(failure),
    ),
  "GET /refusals": (_req, ctx) =>
    Promise.all(
      [
        ctx.database().query("SELECT 1"),
        ctx.cache("cache").exists("a"),
        ctx.storage("files").list(),
        ctx.fetch(ctx.env.UPSTREAM),
      ].map(failure),
    ),

  "GET /fetch/{size}": async (req, ctx) => {
    const fetchOne = async () => {
      const bytes = (await ctx.fetch(`${ctx.env.UPSTREAM}/bytes/${req.params.size}`)).bytes();
      return [bytes.length, bytes[0], bytes.at(-1)];
    };
    return Promise.all([fetchOne(), fetchOne()]);
  },
  "GET /fetch-refilled": (_req, ctx) => {
    const body = new Uint8Array(1);
    const echo = async (number) =>
      (await ctx.fetch(`${ctx.env.UPSTREAM}/echo`, { method: "POST", body: body.fill(number) })).bytes()[0];
    return Promise.all(Array.from({ length: 40 }, (_, number) => echo(number)));
  },
  "GET /fetch-failures": (_req, ctx) => {
    const get = (path, options) => failure(ctx.fetch(ctx.env.UPSTREAM + path, options));
    return Promise.all([
      get("/bytes/11000000"),
      get("/cut"),
      get("/hang", { timeoutMs: 100 }),
      get("/stall", { timeoutMs: 300 }),
    ]);
  },

  "GET /calls": async (_req, ctx) => {
    const answers = await Promise.all(["routes", "script:routes"].map((name) => ctx.call(name, { path: "/users/7" })));
    return answers.map(({ body }) => body);
  },
  "GET /emit": (_req, ctx) => Promise.all([ctx.emit("noted"), ctx.emit("undeclared")].map(failure)),
  "GET /step": (_req, ctx) =>
    ctx.step("flaky", ({ attempt }) => (attempt < 3 ? null.x : { attempt }), { retries: 2, backoffMs: 1 }),
});
