import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { mik, startMik } from "../support/cli.ts";
import { project } from "../support/gateway.ts";

const parent = project(t, { "taken/notes.txt": "mine" });
const cwd = join(parent, "My Shop");

t.test("mik new leaves an occupied folder alone", async (t) => {
  for (const dir of ["taken", "taken/notes.txt"]) {
    t.match(await mik(["new", dir], { cwd: parent }), { code: 1, stderr: "is not an empty folder" });
  }
  t.strictSame(readdirSync(join(parent, "taken")), ["notes.txt"]);
});

t.test("mik new refuses a language that it has no template for, and makes nothing", async (t) => {
  t.match(await mik(["new", "other", "--lang", "go"], { cwd: parent }), { code: 1, stderr: "ts, rust" });
  t.match(await mik(["new", "other", "--lang", "rust", "--schema"], { cwd: parent }), {
    code: 1,
    stderr: "cannot go with",
  });
  t.notOk(existsSync(join(parent, "other")));
});

t.test("mik new makes a project that carries this package", async (t) => {
  t.match(await mik(["new", "My Shop", "--no-install"], { cwd: parent }), { code: 0, stderr: 'cd "My Shop"' });
  const { name, dependencies } = JSON.parse(readFileSync(join(cwd, "package.json"), "utf8"));
  t.equal(name, "my-shop");
  const packed = execFileSync("tar", ["-tf", dependencies["mik-sdk"].replace("file:", "")], { cwd, encoding: "utf8" });
  t.match(packed, "package/dist/gateway/cli/main.js");
  t.ok(existsSync(join(cwd, ".gitignore")));
});

t.test("mik build builds what has changed, and declares it", async (t) => {
  t.match(await mik(["build"], { cwd }), { code: 0, stderr: /Built modules\/greeter.wasm.*1 built, 0 current/s });
  t.match(await mik(["build", "greeter"], { cwd }), { code: 0, stderr: "0 built, 1 current" });
  t.match(await mik(["build", "absent"], { cwd }), { code: 1, stderr: /There is no absent.ts.*It has greeter/ });
  t.match(readFileSync(join(cwd, "scripts/mik-env.d.ts"), "utf8"), "greeter");
});

t.test("the project has no faults, describes itself and serves", async (t) => {
  t.match(await mik(["check"], { cwd }), { code: 0, stdout: "No errors in 1 module and 1 script" });
  const document = JSON.parse((await mik(["openapi"], { cwd })).stdout);
  t.match(document, { openapi: /^3\.1/, paths: { "/run/greeter/greetings/{name}": { get: {} } } });
  const server = await startMik(t, ["run", "--port", "0"], { cwd });
  t.strictSame(await (await server.fetch("/script/hello?name=Ada")).json(), { message: "Hello, Ada!" });
});

t.test("mik build fails with the faulty line", async (t) => {
  writeFileSync(join(cwd, "modules/broken.ts"), "export default routes(;");
  t.match(await mik(["build"], { cwd }), {
    code: 1,
    stderr: /modules\/broken.ts:1:23: .*\n {4}export default routes\(;\n.*1 current, 1 failed/s,
  });
});
