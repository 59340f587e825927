/** The host passes a hook's input or answer without its schema only if the schema would give it back unchanged. */
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import t from "tap";
import { z } from "zod";
import { plainOf, surelyFits } from "#sdk/routing/schema/plain";

const small = fc.integer({ min: -1, max: 3 });
const name = fc.constantFrom("a", "b", "constructor");

/** Each step makes a schema of another, or leaves one that has no such method as it is. */
const step = fc.oneof(
  fc.tuple(fc.constantFrom("min", "max", "length", "gt", "lt", "multipleOf", "default", "prefault", "catch"), small),
  fc.tuple(
    fc.constantFrom(
      "optional",
      "nullable",
      "nullish",
      "readonly",
      "int",
      "trim",
      "email",
      "strict",
      "loose",
      "array",
      "nonoptional",
    ),
  ),
  fc.constantFrom(
    ["refine", (value) => value !== 1 && value !== undefined],
    ["transform", () => 2],
    ["overwrite", () => 0],
    ["describe", "text"],
  ),
);
const withSteps = (base) =>
  fc
    .tuple(base, fc.array(step, { maxLength: 3 }))
    .map(([first, steps]) => steps.reduce((schema, [method, ...args]) => schema[method]?.(...args) ?? schema, first));
const leaf = fc.constantFrom(
  z.string(),
  z.number(),
  z.int(),
  z.int32(),
  z.coerce.number(),
  z.boolean(),
  z.enum(["", "a"]),
  z.literal(1),
  z.unknown(),
  z.uuid(),
);
const schema = withSteps(
  fc.oneof(
    leaf,
    fc.dictionary(name, withSteps(leaf), { maxKeys: 2 }).map((shape) => z.object(shape)),
  ),
);

const scalar = fc.oneof(small, fc.constantFrom("", "a", " a", "😀", "abc", 0.5, 2 ** 40, 2 ** 53, true, null));
const flat = fc.oneof(scalar, fc.dictionary(name, scalar, { maxKeys: 2 }));
const value = fc.oneof(flat, fc.array(flat, { maxLength: 2 }));
const viaJson = (given) => JSON.parse(JSON.stringify(given));

t.test("whatever surely fits, zod takes and leaves as it is", async (t) => {
  let passed = 0;
  const wrong = [];
  for (const [made, values] of fc.sample(fc.tuple(schema, fc.array(value, { minLength: 30, maxLength: 30 })), {
    seed: 16,
    numRuns: 4000,
  })) {
    const plain = viaJson(plainOf(made));
    for (const given of values.map(viaJson).filter((each) => surelyFits(plain, each))) {
      passed++;
      const { success, data } = made.safeParse(given);
      if (!success || !isDeepStrictEqual(viaJson(data), given)) wrong.push({ plain, given, data });
    }
  }
  t.strictSame(wrong.slice(0, 3), []);
  t.ok(passed > 2000, `${passed} values took the short way`);
});

t.test("an ordinary contract is plain, and one that holds itself ends", async (t) => {
  const Basket = z.object({
    items: z.array(z.object({ sku: z.string().min(1), quantity: z.int().positive() })),
    note: z.email().optional(),
  });
  t.ok(surelyFits(plainOf(Basket), { items: [{ sku: "1", quantity: 2 }] }));
  const Tree = z.object({
    get children() {
      return z.array(Tree);
    },
  });
  t.ok(surelyFits(plainOf(Tree), { children: [{ children: [] }] }));
});
