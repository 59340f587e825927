import assert from "node:assert/strict";
import fc from "fast-check";
import { sql } from "mik-sdk/module";
import t from "tap";
import { earlyResponse } from "#sdk/http/outcome";
import { migrations, onEachDatabase } from "./support.ts";

const TABLES = `
  CREATE TABLE things (id $id, "order" INTEGER, name TEXT, flag BOOLEAN DEFAULT TRUE, at TIMESTAMPTZ, doc JSONB);
  CREATE TABLE mixed (
    id INTEGER PRIMARY KEY, small INTEGER, big BIGINT, ratio DOUBLE PRECISION, word TEXT, flag BOOLEAN,
    at TIMESTAMPTZ, bytes BYTEA, day DATE
  );`;

/** In ascending order, and close enough together that a cursor which rounds would lose or repeat rows. */
const VALUES = {
  small: [-1, 0, 1],
  big: [-(2n ** 63n), 2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n],
  ratio: [-Infinity, 0.3, 0.1 + 0.2, 1, 1e300],
  word: ["", "10", "9", "A", "a'.\"", "é", "\ufeffa", "😀"],
  flag: [false, true],
  at: ["2024-01-01 00:00:00", "2024-01-01 00:00:00.000001", "2024-01-01 00:00:00.000002", "2024-01-01T00:00:00.001Z"],
  bytes: [[0], [0, 255], [200]].map((bytes) => Uint8Array.from(bytes)),
  day: ["2023-12-31", "2024-01-01"],
};
const COLUMNS = Object.keys(VALUES);

/** Each column holds an index into its values; one past the end stands for null, which sorts as the greatest. */
const ranks = fc.record(Object.fromEntries(COLUMNS.map((name) => [name, fc.nat(VALUES[name].length)])));
const RANKS = fc.sample(ranks, { seed: 6, numRuns: 40 }).map((row, index) => ({ ...row, id: (index * 7) % 40 }));
const valueAt = (name, rank) => VALUES[name][rank] ?? null;
const stored = (row) => ({ ...row, ...Object.fromEntries(COLUMNS.map((name) => [name, valueAt(name, row[name])])) });

/** A filter, with the same test in JavaScript. */
const { filter: filters } = fc.letrec((tie) => {
  const leaf = fc.constantFrom(...COLUMNS).chain((name) => {
    const nullRank = VALUES[name].length;
    const on = (operator, test) => ({ where: { [name]: operator }, test: (row) => test(row[name]) });
    return fc
      .tuple(fc.nat(nullRank), fc.nat(nullRank - 1), fc.array(fc.nat(nullRank), { maxLength: 3 }))
      .chain(([any, set, list]) => {
        const [values, bound] = [list.map((rank) => valueAt(name, rank)), valueAt(name, set)];
        return fc.constantFrom(
          on(valueAt(name, any), (rank) => rank === any),
          on(sql.ne(valueAt(name, any)), (rank) => rank !== any),
          on(sql.gt(bound), (rank) => rank > set && rank < nullRank),
          on(sql.lt(bound), (rank) => rank < set),
          on(sql.between(VALUES[name][0], bound), (rank) => rank <= set),
          on(sql.in(values), (rank) => list.includes(rank)),
          on(sql.notIn(values), (rank) => !list.includes(rank)),
        );
      });
  });
  const group = (combine, method) =>
    fc.array(tie("filter"), { maxLength: 3 }).map((parts) => ({
      where: combine(...parts.map(({ where }) => where)),
      test: (row) => parts[method](({ test }) => test(row)),
    }));
  const negation = tie("filter").map(({ where, test }) => ({ where: sql.not(where), test: (row) => !test(row) }));
  return { filter: fc.oneof({ maxDepth: 3 }, leaf, group(sql.and, "every"), group(sql.or, "some"), negation) };
});

const orders = fc.array(fc.tuple(fc.constantFrom("", "-"), fc.constantFrom(...COLUMNS, "id")), { maxLength: 4 });

function sorted(rows, order) {
  const distinct = order.filter(([, name], index) => order.findIndex(([, other]) => other === name) === index);
  const terms = [...distinct, [distinct.at(-1)?.[0], "id"]];
  return rows.toSorted((a, b) => terms.map(([sign, name]) => (a[name] - b[name]) * (sign ? -1 : 1)).find(Boolean));
}

onEachDatabase(t, migrations(TABLES), async (t, { services: { db } }) => {
  await db.execute(sql.create("mixed", RANKS.map(stored)));
  const readPage = async (table, options) => {
    const statement = sql.page(table, options);
    return statement.toPage(await db.query(statement));
  };

  await t.test("rows are created, read, updated and deleted", async (t) => {
    const row = { order: 1, name: "a", flag: false, at: new Date(5), doc: { $gt: 1 } };
    t.strictSame(await db.queryOne(sql.create("things", row, { returning: Object.keys(row) })), row);
    t.has(await db.queryOne(sql.create("things", {}, { returning: "*" })), { id: 2, flag: true });
    const set = { order: sql.increment(2), name: null };
    const changed = await db.query(sql.update("things", { set, where: { flag: false }, returning: ["order", "name"] }));
    t.strictSame(changed, [{ order: 3, name: null }]);
    t.strictSame(await db.query(sql.read("things", { select: ["id"], orderBy: ["-order"], limit: 1, offset: 1 })), [
      { id: 1 },
    ]);
    t.strictSame(await db.queryOne(sql.count("things", { where: { name: { $ne: "" } } })), { count: 0 });
    await t.rejects(db.execute(sql.delete("things", { where: { nmae: sql.ne("x") } })), /nmae/, "a misspelt column");
    await t.rejects(db.execute(sql.create("things", { doc: sql.gt(1) })), /sql.Operator/, "an operator as a value");
    t.equal(await db.execute(sql.delete("things", { where: { id: sql.in([1, 2]) } })), 2);
  });

  await t.test("patterns ignore case, and searches take text literally", async (t) => {
    const names = ["100%", "100x", "a_b", "AxB", "a\\b", "b\\"];
    await db.execute(
      sql.create(
        "things",
        [...names, null].map((name) => ({ name })),
      ),
    );
    const found = async (name) =>
      sql.ids(await db.query(sql.read("things", { where: { name }, orderBy: ["id"] })), "name");
    t.strictSame(await found(sql.like("a_B")), ["a_b", "AxB", "a\\b"]);
    t.strictSame(await found(sql.like("a\\_%")), ["a_b"]);
    t.strictSame(await found(sql.like("b\\")), ["b\\"]);
    t.strictSame(await found(sql.endsWith("%")), ["100%"]);
    t.strictSame(await found(sql.startsWith("A_")), ["a_b"]);
    t.strictSame(await found(sql.contains("\\")), ["a\\b", "b\\"]);
  });

  await t.test("the largest filters and orders that the builder takes also run", async (t) => {
    const nested = (depth) =>
      depth === 0 ? { id: sql.notIn([1, null]) } : sql.and({ id: sql.gte(0) }, nested(depth - 1));
    const wide = sql.or(...Array.from({ length: 499 }, (_, id) => ({ id })));
    for (const where of [nested(16), wide, { id: sql.in(Array.from({ length: 1000 }, (_, id) => id)) }]) {
      const { next } = await readPage("mixed", { where, orderBy: COLUMNS, limit: 20 });
      t.equal((await readPage("mixed", { where, orderBy: COLUMNS, limit: 5, after: next })).items.length, 5);
    }
  });

  await t.test("filters match the rows that the same test in JavaScript does", async (t) => {
    const property = fc.asyncProperty(filters, async ({ where, test }) => {
      const rows = await db.query(sql.read("mixed", { select: ["id"], where, orderBy: ["id"] }));
      assert.deepEqual(sql.ids(rows), sql.ids(sorted(RANKS.filter(test), [])));
    });
    await t.resolves(fc.assert(property, { seed: 6, numRuns: 200 }));
  });

  await t.test("pages give each row once, in order, through ties, nulls and mixed directions", async (t) => {
    const property = fc.asyncProperty(orders, filters, fc.integer({ min: 1, max: 7 }), async (order, filter, limit) => {
      const expected = sorted(RANKS.filter(filter.test), order).map(({ id }) => ({ id }));
      const options = { select: ["id"], where: filter.where, orderBy: order.map((term) => term.join("")), limit };
      let after = null;
      do {
        const { items, next } = await readPage("mixed", { ...options, after });
        assert.deepEqual(items, expected.splice(0, limit));
        assert.equal(next === null, expected.length === 0);
        after = next;
      } while (after);
    });
    const all = { where: {}, test: () => true };
    const examples = COLUMNS.flatMap((name) => ["", "-"].map((sign) => [[[sign, name]], all, 3]));
    await t.resolves(fc.assert(property, { seed: 6, numRuns: 100, examples }));
  });

  await t.test("a cursor outlasts its row, and a value too long for one is no server error", async (t) => {
    const options = { select: ["name"], where: { order: 9 }, orderBy: ["name"], limit: 1 };
    const long = "b".repeat(4000);
    await db.execute(
      sql.create(
        "things",
        ["a", long, "c"].map((name) => ({ name, order: 9 })),
      ),
    );
    const { next: after } = await readPage("things", options);
    await db.execute(sql.delete("things", { where: { name: "a" } }));
    t.strictSame((await readPage("things", { ...options, after, limit: 2 })).items, [{ name: long }, { name: "c" }]);
    t.equal((await readPage("things", options).catch(earlyResponse)).status, 422);
  });
});
