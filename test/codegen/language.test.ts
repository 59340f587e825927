import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import t from "tap";
import { sameFaults } from "../support/expected-faults.ts";
import { project } from "../support/gateway.ts";
import { anyText } from "./arbitraries.ts";
import { codegen, read, save, snapshot } from "./support.ts";

const FAULTS = new URL("faults/", import.meta.url).pathname;

/** The schema as plain data, without its places. */
function plain(text) {
  const { schema, errors } = read(text);
  const replacer = (key, value) =>
    /place$/i.test(key) ? undefined : value instanceof Map ? [...value.values()] : value;
  return JSON.parse(JSON.stringify({ ...schema, errors }, replacer));
}

for (const name of readdirSync(FAULTS)) {
  t.test(`every fault in ${name} is found at once`, async (t) => {
    const { errors, warnings } = read(readFileSync(join(FAULTS, name), "utf8"), name);
    const marked = warnings.map((each) => ({ ...each, message: `warning: ${each.message}` }));
    sameFaults(t, [...errors, ...marked], [join(FAULTS, name)]);
  });
}

t.test("different spellings give the same schema", async (t) => {
  const spellings = [
    [
      "model A {\n  a Int?\n  b String[]\n}",
      "model A { a: Int @optional, b : String [ ] ; }",
      "model A{a Int ? b String[]}",
      "model\nA\n{\na\nInt\n@\noptional\nb\nString\n[]\n}",
    ],
    ["model A { at DateTime @default(now) on Boolean }", "model A { at DateTime\n @default( now() )\n on Bool }"],
    [
      'api A { method: GET path: "/a/:id" response: { id: Int, type: String } middlewares: [auth, log] }',
      'api A{middlewares:["auth",\n"log",]response:{id Int\ntype String}path:"/a/{id}/"method:get triggers:[]}',
    ],
    ["type A { a: Int }\ntype B { b: A }", "/* { */ type B { b: /* x */ A } type A { // }\n a: Int } // the end"],
  ];
  for (const [first, ...others] of spellings) {
    t.strictSame(plain(first).errors, []);
    for (const other of others) t.strictSame(plain(other), plain(first), other);
  }
});

t.test("keywords can be the names of fields, and an input or a cron can share an API's name", async (t) => {
  const { shapes, errors } = plain(`model A { model String  type Int  api A?  event { input: Json }  ws Float }
    input B {}  cron B { schedule: "0 */5 * * * *" }  api B { method: POST path: "/" body: B response: A }`);
  t.strictSame(errors, []);
  t.strictSame(
    shapes[0].fields.map(({ name }) => name),
    ["model", "type", "api", "event", "ws"],
  );
});

t.test("files read the same however they were saved", async (t) => {
  const text = 'type A {\n  a String @default("é") // é\n}\n// the end';
  const outputOf = async (content, name = "schema/a.ro") => {
    const dir = project(t, { [name]: content });
    await codegen(dir);
    return snapshot(dir);
  };
  const clean = await outputOf(`${text}\n`);
  t.match(clean["src/generated/types/A.ts"], '.default("é")');
  const saved = {
    "no last newline": text,
    CRLF: text.replaceAll("\n", "\r\n"),
    CR: text.replaceAll("\n", "\r"),
    "a byte-order mark": `\ufeff${text}`,
    "UTF-16": Buffer.from(`\ufeff${text}`, "utf16le"),
    "no-break spaces": text.replaceAll(" ", "\u00a0"),
    "Latin-1 in a comment": Buffer.concat([Buffer.from(text), Buffer.from(" é", "latin1")]),
  };
  for (const [how, content] of Object.entries(saved)) t.strictSame(await outputOf(content), clean, how);
  t.strictSame(await outputOf(text, "schema/deep/er/A.RO"), clean, "another name");
  await t.rejects(outputOf(Buffer.from(text, "latin1")), /a.ro:2:21: The file is not text in UTF-8/);
  t.match(read("type A {\r\n  a: Nope\r\n}").errors, [{ line: 2, column: 6, lineText: "  a: Nope" }]);
});

t.test("hidden files are passed over, and links are followed once", async (t) => {
  const dir = project(t, {
    "schema/a.ro": "type A {}",
    "schema/._a.ro": "\0\0",
    "schema/a.ro~": "}",
    "more/b.ro": "type B {}",
  });
  for (const [target, name] of [
    [".", "self"],
    ["../more", "more"],
    ["absent", "dead.ro"],
  ])
    symlinkSync(target, join(dir, "schema", name));
  t.strictSame([...(await codegen(dir)).schema.shapes.keys()], ["A", "B"]);
});

t.test("limits", async (t) => {
  const nested = (levels) => `type A ${"{ a: ".repeat(levels)}Int${" }".repeat(levels)}`;
  t.strictSame(read(nested(16)).errors, []);
  for (const text of [nested(17), nested(100_000), `type A { a: Int${"[]".repeat(16)} }`, "{".repeat(100_000)]) {
    t.match(read(text).errors, [{ message: "types may nest 16 deep", line: 1 }]);
  }
  t.match(read(`type ${"A".repeat(64)} {}`).errors, [{ message: "a name may have 63 characters" }]);

  const { errors } = read(`type A { ${Array.from({ length: 2000 }, (_, at) => `a${at}: Nope`).join(" ")} }`);
  t.equal(errors.length, 501);
  t.match(errors.at(-1), { message: "there are more faults than the 500 listed", lineText: undefined });

  const many = (count, each) => Array.from({ length: count }, (_, at) => each(at)).join("\n");
  t.match(read(many(50_001, (at) => `type A${at}{}`)).errors, [{ line: 50_001, message: "50000 declarations" }]);
  t.match(read(many(10_001, (at) => `ws A${at}{path:"/${at}"}`)).errors, [{ line: 10_001, message: "10000 routes" }]);
  t.strictSame(read(many(20_000, (at) => `type A${at}{a:${at ? `A${at - 1}` : "Int"}}`)).errors, [], "a long chain");

  const dir = project(t, { "schema/a.ro": " ".repeat(4 * 1024 * 1024 + 1) });
  await t.rejects(codegen(dir), /a.ro: is larger than the limit of 4 MB/);
  for (const name of "abcde") save(dir, `schema/${name}.ro`, `//${" ".repeat(3.5 * 1024 * 1024)}`);
  await t.rejects(codegen(dir), /e.ro: the schema files may have 16 MB together/);
});

t.test("any text gives a schema, or faults with their places and hints", async (t) => {
  const property = fc.property(anyText, (text) => {
    const { errors, warnings } = read(text);
    const lines = text.split(/\r\n?|\n/);
    return [...errors, ...warnings].every(({ line, column, hint }) => column <= lines[line - 1].length + 1 && hint);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 20, numRuns: Number(process.env.FUZZ_RUNS ?? 2000) }));
});
