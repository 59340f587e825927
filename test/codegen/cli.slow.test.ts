import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { checkProject } from "#gateway/cli/check/index";
import { mik, startMik } from "../support/cli.ts";
import { runExamples } from "../support/examples.ts";
import { project, until } from "../support/gateway.ts";
import { codegen, save } from "./support.ts";

await t.test("the manual's example", async (t) => {
  await runExamples(t, "docs/schema.md", {}, async (cwd) => {
    const stderr = /Created src.handlers.api.GetUser.ts.*Wrote migrations.db.0001-models.sqlite.sql/s;
    t.match(await mik(["codegen", "--migration"], { cwd }), { code: 0, stderr });
  });
});

await t.test("mik check tells of the schema's faults where they are written", async (t) => {
  const cwd = project(t, {
    "mik.toml": 'include = ["mik.generated.toml"]',
    "schema/a.ro": 'event A { type: sqs  handler: [a]  triggers: [B] }\ncron C { schedule: "*/7 * * * *" }',
    "schema/b.ro": "type T { a: Nope  b }",
  });
  async function check() {
    const { code, stdout } = await mik(["check", "--json"], { cwd });
    const { errors, warnings } = JSON.parse(stdout);
    return [
      code,
      ...[errors, warnings].map((list) => list.map(({ file, line, column }) => [file, line, column].join(":"))),
    ];
  }
  const warnings = ["schema/a.ro:1:17", "schema/a.ro:1:47", "schema/a.ro:2:20"];
  t.strictSame(await check(), [
    1,
    ["mik.toml:1:12", "schema/a.ro:1:32", "schema/a.ro:2:6", "schema/b.ro:1:13", "schema/b.ro:1:21"],
    warnings,
  ]);
  t.match(await mik(["codegen"], { cwd }), {
    code: 1,
    stderr: /b.ro:1:13: there is no type named "Nope"\n.*\n +\^\n +hint/,
  });
  t.match(await mik(["codegen", "--manual"], { cwd }), { code: 1, stderr: "go with --migration" });

  rmSync(join(cwd, "schema/b.ro"));
  t.match(await mik(["codegen"], { cwd }), { code: 0, stderr: "warning: type: sqs has no effect" });
  t.strictSame(await check(), [0, [], warnings]);
  rmSync(join(cwd, "src/handlers/events/a.ts"));
  t.strictSame(await check(), [1, ["schema/a.ro:1:32"], warnings]);
});

await t.test("mik check warns of a route that one of the schema's goes before", async (t) => {
  const route = (path, more = "") => `[[routes]]\npath = "${path}"\nredirect = "https://example.com"\n${more}`;
  const cwd = project(t, {
    "mik.toml": route("/users/me") + route("/users/new", 'methods = ["POST"]\n') + route("/{*rest}"),
    "schema/a.ro": 'api Get { method: GET  path: "/users/:id"  response: Json }',
  });
  await codegen(cwd);
  const { errors, warnings } = await checkProject(cwd);
  t.strictSame(
    [errors, warnings.map(({ message }) => message)],
    [[], ["the schema's GET /users/{id} goes before /users/me"]],
  );
});

await t.test("mik dev follows the schema of a new project", async (t) => {
  const cwd = join(project(t), "notes");
  t.match(await mik(["new", "--schema", cwd, "--no-install"]), { code: 0 });
  rmSync(join(cwd, "mik.generated.toml"));
  const dev = await startMik(t, ["dev", "--port", "0"], { cwd });
  const answers = (path, expected) =>
    t.resolves(
      until(() =>
        dev.fetch(path).then(
          async (response) => expected.test(await response.text()),
          () => false,
        ),
      ),
      `${path} ${expected}`,
    );
  t.match(
    await (await dev.fetch("/notes", { method: "POST", body: new URLSearchParams({ text: "Buy milk" }) })).json(),
    { id: 1 },
  );
  await until(() => dev.output.stdout.includes("A note was written"));

  save(cwd, "schema/more/ping.ro", 'api Ping { method: GET  path: "/ping"  response: { a: Json } }');
  await answers("/ping", /Ping is not implemented yet/);
  save(cwd, "src/handlers/api/Ping.ts", "export const handler = (_, { host }) => ({ data: { a: 1, b: host.env } });");
  await answers("/ping", /^\{"a":1\}$/);

  save(cwd, "schema/more/ping.ro", 'api Ping { method: GET  path: "/ping"  response: Jsno }');
  await until(() => dev.output.stderr.includes('there is no type named "Jsno"'));
  await answers("/ping", /^\{"a":1\}$/);
  save(cwd, "schema/more/ping.ro", 'api Ping { method: GET  path: "/ping"  response: Json }');
  await answers("/ping", /"b":\{\}/);
  save(cwd, "mik.toml", `${readFileSync(join(cwd, "mik.toml"))}env = { A = "granted" }`);
  await answers("/ping", /granted/);

  rmSync(join(cwd, "schema/more"), { recursive: true });
  await answers("/ping", /"status":404/);
  await answers("/notes", /Buy milk/);
});
