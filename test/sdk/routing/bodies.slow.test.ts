/** Bodies that are large, wrong or made to be costly get a 4xx, alike in scripts, modules and the test host. */
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { route, routes, z } from "mik-sdk";
import { createTestContext } from "mik-sdk/testing";
import t from "tap";
import { hasCostlyNumbers } from "#gateway/capabilities/web/numbers";
import { PARSERS } from "../../../bench/support/inputs.js";
import { serve } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import inProcess, { spellNumbers } from "./fixtures/bodies.ts";

const MB = 1024 * 1024;
const source = readFileSync(new URL("fixtures/bodies.ts", import.meta.url), "utf8");
const gateway = await serve(t, {
  "scripts/bodies.ts": source,
  "modules/bodies.wasm": await buildModule(source),
  "mik.toml": "[scripts.bodies]\ncpu_ms = 5000",
});

const json = (body) => ({ type: "application/json", body });
const worst = (parser, input, size) => PARSERS[parser].inputs[input](size);
function multipart(input, size) {
  const { headers, body } = PARSERS.multipart.send(worst("multipart", input, size));
  return { type: headers["content-type"], body };
}
const zeros = (type) => ({ type, body: new Uint8Array(5 * MB) });
const chain = (depth) => `${'{"next":'.repeat(depth)}{}${"}".repeat(depth)}`;

/** A label, the path, what is sent, and the status and body that it gets. */
const CASES = [
  ["carriage returns", "/upload", multipart("carriage returns", 10 * MB), 201, { title: "A photo", first: 13 }],
  [
    "a large form, to a route that takes no file",
    "/strict",
    multipart("ordinary", 10 * MB),
    413,
    { detail: /no files/ },
  ],
  ["one whose handler could read the file", "/title", multipart("ordinary", 2 * MB), 201, { title: "A photo" }],
  ["a large one, to a schema that takes anything", "/anything", multipart("ordinary", 2 * MB), 201, { is: "object" }],
  ["a form, to a list", "/rows", multipart("ordinary", 10_000), 415, {}],
  ["bytes, to an object that keeps every field", "/loose", zeros("application/octet-stream"), 415, {}],
  ["bytes without a type", "/loose", zeros(""), 415, {}],
  ["text, to a schema that converts it", "/number", { type: "text/plain", body: "5" }, 201, { number: 5 }],
  ["a body that middleware replaces", "/xml", { type: "application/xml", body: "<a/>" }, 201, { title: "<a/>" }],
  [
    "a fault at the end",
    "/read",
    json(`[${"0,".repeat(500_000)}]`),
    400,
    { detail: /value at line 1, column 1000002$/ },
  ],
  ["too deep", "/read", json(chain(600)), 400, { detail: /more than 512 deep/ }],
  ["too deep, and declared as text", "/json", { type: "text/plain", body: chain(600) }, 400, { detail: /512 deep/ }],
  ["colliding names", "/read", json(worst("JSON, parsed", "colliding names", MB)), 400, { detail: /collide/ }],
  [
    "colliding names, in a body that is parsed at once",
    "/read",
    json(`{"then":${worst("JSON, parsed", "colliding names", MB - 100)}}`),
    400,
    { detail: /collide/ },
  ],
  ["huge numbers", "/read", json(worst("JSON, parsed", "huge numbers", MB)), 201, { length: 174_762 }],
  [
    "colliding names in a form",
    "/read",
    { type: "application/x-www-form-urlencoded", body: worst("form", "colliding names", MB) },
    400,
    { detail: /collide/ },
  ],
  [
    "a million faults",
    "/rows",
    json(worst("JSON, validated", "empty objects", MB)),
    400,
    { detail: /at least 100 more/ },
  ],
  ["faults that zod goes on after", "/rows", json(`[{"id":1,"tags":[${'"",'.repeat(300_000)}""]}]`), 400, {}],
  ["a fault at every level", "/chain", json(chain(500)), 400, { detail: /^id: field is required/ }],
  [
    "faults under a long name",
    "/record",
    json(`{"${"n".repeat(900_000)}":[${"0,".repeat(200)}0]}`),
    400,
    { detail: /^n{200}\.0: must be a string/ },
  ],
  ["many faults in one side of a union", "/either", json(`[${"0,".repeat(500)}1]`), 201, { length: 501 }],
  ["and one at the end of the other", "/either", json(`[${"0,".repeat(500)}null]`), 400, {}],
];

for (const [label, path, { type, body }, status, expected] of CASES) {
  await t.test(label, async (t) => {
    const request = { method: "POST", headers: { "content-type": type }, body };
    const local = await inProcess({ ...request, path }, createTestContext());
    t.match(local, { status, body: expected });
    for (const prefix of ["/script/bodies", "/run/bodies"]) {
      const response = await gateway.fetch(prefix + path, request);
      t.strictSame([response.status, await response.json()], [local.status, local.body], prefix);
    }
  });
}

t.test("a query of colliding names", async (t) => {
  const path = `/read?${worst("query", "colliding names", 15_000)}`;
  const local = await inProcess({ method: "POST", path }, createTestContext());
  t.match(local, { status: 400, body: { detail: /collide/ } });
  for (const prefix of ["/script/bodies", "/run/bodies"]) {
    t.strictSame(await (await gateway.fetch(prefix + path, { method: "POST" })).json(), local.body);
  }
});

t.test("numbers that are costly to convert arrive as JSON.parse gives them", async (t) => {
  const name = fc.constantFrom(
    "a",
    "b",
    "__proto__",
    "then",
    "value",
    "7",
    "2",
    "4294967294",
    "4294967295",
    "é\\ud800",
  );
  const number = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
    fc.constantFrom("0", "-0", "7", "2147483648", "1e999", "-1E+999", "-1e-999", "5e-324", "12345678901234567890"),
  );
  const digits = fc.constantFrom('"7"', '"4294967294" ', '"1\\u0032"', '"a\\"12"', '"\\\\12"');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      number,
      digits,
      fc.constantFrom("null", "true", '"1e308,\\u0000"'),
      tie("list"),
      tie("object"),
    ),
    list: fc.array(tie("value"), { maxLength: 4 }).map((items) => `[${items}]`),
    object: fc.array(fc.tuple(name, tie("value")), { maxLength: 5 }).map((members) => {
      return `{${members.map(([key, member]) => `"${key}":${member}`)}}`;
    }),
  }));
  const values = fc.sample(value, { seed: 754, numRuns: 400 }).join();
  const costly = (count) => Array(count).fill("1e-400").join();
  const bodies = {
    small: `[${costly(20)},{"a":1e308,"a":null}]`,
    large: `[${values},${costly(2000)}]`,
    "parsed at once": `{"then":[${values}],"rest":[${costly(2000)}]}`,
    "512 deep": `${"[".repeat(512)}${costly(20)}${"]".repeat(512)}`,
  };
  for (const [label, text] of Object.entries(bodies)) {
    t.ok(hasCostlyNumbers(text), label);
    const expected = { text: JSON.stringify(JSON.parse(text), spellNumbers) };
    for (const prefix of ["/script/bodies", "/run/bodies"]) {
      for (const body of [text, `\ufeff${text}`]) {
        const request = { method: "POST", headers: { "content-type": "application/json" }, body };
        t.strictSame(await (await gateway.fetch(`${prefix}/numbers`, request)).json(), expected, `${label}, ${prefix}`);
      }
    }
  }
  t.notOk(hasCostlyNumbers(worst("JSON, parsed", "ordinary", MB)));
});

t.test("checking stops once there are more faults than are listed", async (t) => {
  let checked = 0;
  const wrong = () => z.number().refine(() => void checked++);
  const Tree = z.object({
    n: wrong(),
    get children() {
      return z.array(Tree);
    },
  });
  const tree = (depth) => ({ n: 0, children: depth > 0 ? [tree(depth - 1)] : [] });
  const many = (item) => Array(2000).fill(item);
  const named = (item) => Object.fromEntries(many(item).entries());
  for (const [label, schema, body] of [
    ["lists in a list", z.array(z.array(wrong())), many([0])],
    ["lists in a record", z.record(z.string(), z.array(wrong())), named([0])],
    ["other fields", z.object({}).catchall(wrong()), named(0)],
    ["the rest of a tuple", z.tuple([], wrong()), many(0)],
    ["trees", z.array(Tree), many(tree(100)).slice(0, 20)],
  ]) {
    const module = routes({ "POST /": route({ body: schema }, () => 1) });
    checked = 0;
    t.equal((await module({ method: "POST", body }, createTestContext())).status, 400, label);
    t.equal(checked, 101, label);
    t.ok(schema.safeParse(body).error.issues.length >= 2000, "the schema's own methods find them all");
  }
});
