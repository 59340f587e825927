import { script, z } from "mik-sdk";
import t from "tap";
import { hookGuideOf } from "#gateway/admin/tenants/snippets";
import { toOpenApi } from "#gateway/compile/openapi/from-description";
import { Sampler } from "#gateway/compile/openapi/sample";

function guideFor(schema) {
  const description = script({ body: schema, response: schema }, () => null).describe();
  return hookGuideOf(toOpenApi("hook", JSON.parse(JSON.stringify(description)), "script"));
}

const Tree = z.object({
  get left() {
    return Tree.nullable();
  },
  get right() {
    return Tree.optional();
  },
  get children() {
    return z.array(Tree);
  },
});
const Sum = z.union([z.object({ terms: z.array(z.lazy(() => Sum)).min(2) }), z.int()]);
const Shape = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("circle"), radius: z.number().positive() }),
  z.object({ kind: z.literal("dot") }),
]);

const SCHEMAS = {
  numbers: [
    z.int().min(5),
    z.int().negative(),
    z.int().gt(2.5).lt(4),
    z.number().gt(0).lt(1),
    z.number().min(0.25).max(0.3),
    z.number().min(11).multipleOf(5),
    z.number().gt(0.2).multipleOf(0.1),
    z.number().positive().multipleOf(0.01),
    z.int().min(1).multipleOf(1.5),
    z.int().min(Number.MAX_SAFE_INTEGER),
    z.uint32(),
  ],
  lengths: [z.string().length(2), z.string().min(40), z.string().max(0), z.email().min(30), z.email().max(8)],
  formats: [
    ...[z.email(), z.url(), z.httpUrl(), z.uuid(), z.uuidv7(), z.guid(), z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()],
    ...[z.iso.date(), z.iso.time(), z.iso.datetime(), z.iso.datetime({ precision: 6 }), z.iso.duration()],
    ...[z.base64(), z.base64url(), z.e164(), z.emoji(), z.jwt(), z.hostname(), z.hex(), z.hash("sha256"), z.mac()],
    ...[z.ulid(), z.nanoid(), z.cuid(), z.cuid2(), z.ksuid(), z.xid(), z.coerce.date()],
  ],
  patterns: [
    z.string().regex(/^[A-Z]{2}-\d{4,6}(\.\w+)?$/),
    z.string().regex(/^(?:eu|us)_(?<id>[^\W_]+)$/),
    z.string().regex(/^\p{Lu}\p{Ll}+$/u),
    z.string().regex(/^\d+$/).min(10),
    z.string().startsWith("sku.").endsWith("!"),
    z.string().includes("@").min(6),
    z.string().uppercase(),
    z.templateLiteral(["order-", z.int()]),
  ],
  lists: [z.array(z.int()).min(3), z.array(z.int()).max(0), z.tuple([z.string(), z.int().min(3)], z.boolean())],
  objects: [
    z.strictObject({ "a b": z.null(), constructor: z.string(), no: z.never().optional() }),
    z.record(z.string().regex(/^x-/), z.int()),
    z.record(z.enum(["a", "b"]), z.int().min(2)),
    z.intersection(z.object({ a: z.int().min(3) }), z.object({ a: z.int().max(3), b: z.string() })),
    z.object({ code: z.string().min(3).default(""), any: z.unknown() }),
  ],
  choices: [z.enum(["a", "b"]), z.literal([2, 3]), z.literal(false), z.string().nullable(), Shape, z.json()],
  recursion: [Tree, Sum, z.object({ one: Tree, two: Tree })],
};

for (const [kind, schemas] of Object.entries(SCHEMAS)) {
  t.test(`the samples for a hook pass its own schemas: ${kind}`, async (t) => {
    const misfits = schemas.flatMap((schema, at) => {
      const { sampleInput, sampleAnswer } = guideFor(schema);
      return [sampleInput, sampleAnswer]
        .filter((value) => !schema.safeParse(value).success)
        .map((value) => [at, value]);
    });
    t.strictSame(misfits, []);
  });
}

t.test("an input shows every field, an answer the least, and both take examples and defaults", async (t) => {
  const schema = z.object({
    sku: z.string().meta({ examples: ["mug"] }),
    tier: z.enum(["basic", "gold"]).default("gold"),
    counts: z.array(z.int()),
    percent: z.number(),
    note: z.string().optional(),
  });
  t.strictSame(guideFor(schema).sampleInput, { sku: "mug", tier: "gold", counts: [1], percent: 1, note: "text" });
  t.strictSame(guideFor(schema).sampleAnswer, { sku: "mug", tier: "gold", counts: [], percent: 0 });
});

t.test("keywords that zod never writes", async (t) => {
  const sample = (schema) => new Sampler({}, { isFull: false, isTrusted: true }).sample(schema);
  const distinct = (items) => sample({ type: "array", uniqueItems: true, minItems: 3, items });
  t.strictSame(distinct({ type: "integer", minimum: 4 }), [4, 5, 6]);
  t.strictSame(distinct({ enum: ["a", "b", "c"] }), ["a", "b", "c"]);
  t.equal(new Set(distinct({ type: "string" })).size, 3);
  t.strictSame(sample({ type: "object", minProperties: 1, additionalProperties: { const: 1 } }), { text: 1 });
  t.equal(sample({ type: ["null", "integer"], example: 7 }), 7);
  t.equal(sample({ type: "integer", minimum: 2, maximum: 1 }), undefined);
});
