import fc from "fast-check";
import { sql } from "mik-sdk/module";
import t from "tap";
import { decodeCursor, encodeCursor } from "#sdk/data/sql/cursor";
import { earlyResponse } from "#sdk/http/outcome";

const SEEDED = { seed: 6, numRuns: 1000 };

function statusOf(work) {
  try {
    work();
    return 200;
  } catch (thrown) {
    return earlyResponse(thrown)?.status ?? thrown;
  }
}

t.test("statements are text and parameters", async (t) => {
  t.strictSame(sql.read("a"), { text: 'SELECT * FROM "a"', params: [] });
  t.strictSame(
    sql.read("s.a", { select: ["x"], where: { y: 1, z: null }, orderBy: ["-x", "x"], limit: 5, offset: 2 }),
    {
      text:
        'SELECT "a"."x" AS "x" FROM "s"."a" WHERE ("a"."y" = $1 AND "a"."z" IS NULL) ' +
        'ORDER BY "a"."x" DESC NULLS FIRST LIMIT $2 OFFSET $3',
      params: [1, 5, 2],
    },
  );
  t.strictSame(
    sql.create("a", [
      { x: 1, y: 2, z: undefined },
      { y: 4, x: 3 },
    ]),
    { text: 'INSERT INTO "a" ("x", "y") VALUES ($1, $2), ($3, $4)', params: [1, 2, 3, 4] },
  );
  t.strictSame(sql.update("a", { set: { x: sql.increment(-1), y: undefined }, where: { id: 7 }, returning: "*" }), {
    text: 'UPDATE "a" SET "x" = "a"."x" + $1 WHERE "a"."id" = $2 RETURNING *',
    params: [-1, 7],
  });
});

t.test("no JSON value changes a statement's text", async (t) => {
  const lookalikes = [sql.gt(1), sql.or({}), sql.increment(), { $ne: null }].map((each) => JSON.stringify(each));
  const bodies = fc.oneof(fc.json(), fc.constantFrom(...lookalikes, '{"__proto__":{"render":1}}'));
  const build = (value) => sql.update("a", { set: { x: value }, where: { y: value } });
  const values = bodies.map((text) => JSON.parse(text)).filter((value) => value !== null);
  fc.assert(
    fc.property(values, (value) => {
      const { text, params } = build(value);
      return text === build(1).text && params.every((param) => param === value);
    }),
    SEEDED,
  );
  t.pass("for 1,000 bodies");
});

t.test("names are checked wherever they stand", async (t) => {
  for (const name of ['a"b', "a b", "a;--", "", "1a", "é", "a\n", "a.b.c", "a".repeat(64), "__proto__", "*"]) {
    const record = JSON.parse(`{${JSON.stringify(name)}:1}`);
    const uses = [
      () => sql.read(name),
      () => sql.read("a", { select: [name] }),
      () => sql.read("a", { where: record }),
      () => sql.read("a", { orderBy: [name] }),
      () => sql.page("a", { key: name, limit: 1 }),
      () => sql.create("a", record),
      () => sql.update("a", { set: record, where: { x: 1 } }),
      () => sql.delete("a", { where: { x: 1 }, returning: [name] }),
    ];
    const allowed = uses.filter((use) => !/is not a name/.test(statusOf(use).message));
    t.strictSame(allowed.map(String), [], JSON.stringify(name));
  }
});

t.test("an update or delete that would reach every row is refused", async (t) => {
  const everyRow = [
    undefined,
    null,
    {},
    sql.and(),
    sql.and({}, sql.and()),
    sql.or({ x: 1 }, {}),
    sql.not(sql.or()),
    sql.not({ x: sql.in([]), y: 1 }),
    { x: sql.notIn([]) },
    { x: sql.contains("") },
    { x: sql.like("%%") },
  ];
  for (const where of everyRow) {
    t.throws(() => sql.delete("a", { where }), /needs a filter/);
    t.throws(() => sql.update("a", { set: { x: 1 }, where }), /needs a filter/);
  }
  t.throws(() => sql.delete("a"), /needs a filter/);
  t.throws(() => sql.delete("a", { where: { x: 1, owner: undefined } }), /"owner" is undefined/);
  for (const where of [[], "x = 1", new Map([["x", 1]]), Promise.resolve({ x: 1 }), sql.eq(1), sql.and(undefined)]) {
    t.throws(() => sql.delete("a", { where }), /must be a plain object/);
  }
  t.equal(sql.delete("a", { where: sql.or() }).text, 'DELETE FROM "a" WHERE 1 = 0');
  t.equal(sql.delete("a", { where: { x: sql.in([]) } }).text, 'DELETE FROM "a" WHERE 1 = 0');
});

t.test("faults and limits are named", async (t) => {
  const nested = (depth) => (depth === 0 ? { x: 1 } : sql.not(nested(depth - 1)));
  const faults = [
    [() => sql.read("a", { were: { x: 1 } }), /no option "were"/],
    [() => sql.read("a", { select: [] }), /at least one column/],
    [() => sql.read("a", { limit: -1 }), /"limit" must be a whole number/],
    [() => sql.read("a", { offset: 1 }), /"limit" must be a whole number/],
    [() => sql.page("a", { limit: "5" }), /"limit" must be a whole number/],
    [() => sql.read("a", { orderBy: "x" }), /must be an array/],
    [() => sql.read("a", { orderBy: [..."abcdefghi"] }), /8 columns at most/],
    [() => sql.read("a", { where: nested(17) }), /16 deep at most/],
    [() => sql.read("a", { where: sql.or(...Array(500).fill({ x: 1 })) }), /500 terms at most/],
    [() => sql.gt(null), /cannot be compared by > with null/],
    [() => sql.ne(undefined), /with undefined/],
    [() => sql.in("abc"), /must be an array/],
    [() => sql.in([1, undefined]), /cannot hold undefined/],
    [() => sql.in(Array(1001).fill(1)), /1000 values at most/],
    [() => sql.contains({}), /must be a string/],
    [() => sql.like("a".repeat(1001)), /1000 characters at most/],
    [() => sql.create("a", []), /at least one row/],
    [() => sql.create("a", [{ x: 1 }, { y: 1 }]), /Row 1 has other columns/],
    [() => sql.create("a", Array(32_767).fill({ x: 1 })), /32766 values at most/],
    [() => sql.update("a", { set: { x: undefined }, where: { x: 1 } }), /at least one column to set/],
    [() => sql.increment("1"), /must be a number/],
    [() => sql.ids([{ id: 1 }], "constructor"), /no column "constructor"/],
    [() => sql.page("a", { limit: 1 }).toPage([{ id: 1 }, { id: 2 }]), /rows of its own statement/],
  ];
  for (const [work, message] of faults) t.throws(work, message);
});

t.test("ids are distinct, in order, and never null", async (t) => {
  t.strictSame(sql.ids([{ id: 2 }, { id: null }, { id: "2" }, { id: 1n }, { id: 2 }]), [2, "2", 1n]);
  const bytes = [1, 2, 1].map((byte) => ({ key: Uint8Array.of(byte) }));
  t.strictSame(sql.ids(bytes, "key"), [Uint8Array.of(1), Uint8Array.of(2)]);
});

t.test("cursors", async (t) => {
  const value = fc.oneof(
    fc.constantFrom(null, "\ufeffa", "a.b"),
    fc.string({ unit: "binary" }).filter((text) => !text.includes("\0")),
    fc.double({ noNaN: true }).map((number) => number + 0),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    fc.uint8Array(),
  );
  const places = fc.array(value, { minLength: 1, maxLength: 4 });
  const typed = (values) => values?.map((each) => `${typeof each} ${each}`).join();
  const holds = (name, ...property) => t.doesNotThrow(() => fc.assert(fc.property(...property), SEEDED), name);

  holds("keep each value, in characters that a URL leaves alone", places, (place) => {
    const cursor = encodeCursor(place, "a");
    return /^[\w.-]+$/.test(cursor) && typed(decodeCursor(cursor, "a", place.length)) === typed(place);
  });
  holds(
    "are refused after any edit",
    places,
    fc.nat(),
    fc.nat(3),
    fc.string({ maxLength: 3 }),
    (place, at, cut, put) => {
      const cursor = encodeCursor(place, "a");
      const edited = [...cursor].toSpliced(at % (cursor.length + 1), cut, put).join("");
      return edited === cursor || decodeCursor(edited, "a", place.length) === undefined;
    },
  );
  const part = fc.tuple(fc.constantFrom(..."zinsbx"), fc.oneof(fc.string({ unit: "binary" }), fc.base64String()));
  const noise = fc.oneof(
    fc.anything().filter((after) => after !== undefined && after !== null && after !== ""),
    part.map(([type, contents]) => `1.${type}${contents}.0`),
  );
  holds("of noise are a 400", noise, (after) => statusOf(() => sql.page("a", { limit: 1, after })) === 400);

  const after = encodeCursor([1, 2], "a,x,id");
  const statusFor = (table, orderBy) => statusOf(() => sql.page(table, { orderBy, limit: 1, after }));
  t.equal(statusFor("a", ["x"]), 200);
  t.strictSame(
    [statusFor("b", ["x"]), statusFor("a", ["-x"]), statusFor("a", ["y"]), statusFor("a", [])],
    Array(4).fill(400),
  );
  for (const forged of [2n ** 63n, Number.NaN, "a\0"])
    t.equal(decodeCursor(encodeCursor([forged], "a"), "a", 1), undefined);
  t.equal(decodeCursor(`1.s${"A".repeat(5000)}.0`, "a", 1), undefined);
});
