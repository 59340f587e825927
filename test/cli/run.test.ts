import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import t from "tap";
import { MAIN, mik, startMik } from "../support/cli.ts";
import { project, ROOT, until } from "../support/gateway.ts";

const SLOW = `export default async (req) => {
  console.log("begun");
  await new Promise((resolve) => setTimeout(resolve, Number(req.query.ms)));
  return "finished";
};`;

t.test("--version, and --help for every command", async (t) => {
  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  t.hasStrict(await mik(["--version"]), { code: 0, stdout: `${version}\n` });

  const { stdout } = await mik(["--help"]);
  const commands = [...stdout.split("Commands:")[1].matchAll(/^ {2}(?!help)(\w+)/gm)].map(([, name]) => name);
  t.hasStrict(commands, ["new", "dev", "build", "run", "check", "openapi"]);
  const page = readFileSync(join(ROOT, "docs/cli.md"), "utf8");
  for (const command of commands) {
    t.match(await mik([command, "--help"]), { code: 0, stdout: `Usage: mik ${command}` });
    t.match(page, `\`mik ${command}`, `the manual has ${command}`);
  }
});

t.test("mistakes end with exit code 1 and a sentence, never a stack", async (t) => {
  const taken = createServer().listen(0, "127.0.0.1");
  await once(taken, "listening");
  t.teardown(() => taken.close());
  const cwd = project(t, { "typo.toml": "[server]\nprot = 1", "folder.toml": '[server]\nscripts = "absent"' });

  const mistakes = [
    [["rnu"], "Did you mean run?"],
    [["run", "--port", "http"], "A port is a whole number"],
    [["run", "--host", ""], "Give an address"],
    [["run", "--config", "absent.toml"], "absent.toml: there is no such configuration file"],
    [["run", "--config", "typo.toml"], "typo.toml:2:1: unknown key server.prot"],
    [["run", "--config", "folder.toml"], "the folder absent does not exist"],
    [["run", "--port", String(taken.address().port)], "is already in use"],
  ] as const;
  for (const [args, message] of mistakes) {
    const { code, stderr } = await mik([...args], { cwd });
    t.match({ code, stderr }, { code: 1, stderr: message }, args.join(" "));
    t.notMatch(stderr, /^\s+at /m);
  }
});

t.test("SIGTERM lets a request in progress finish", async (t) => {
  const cwd = project(t, { "scripts/slow.js": SLOW });
  const server = await startMik(t, ["run", "--port", "0"], { cwd });
  const response = server.fetch("/script/slow?ms=1000");
  await until(() => server.output.stdout.includes("begun"));
  server.child.kill("SIGTERM");

  t.equal(await (await response).json(), "finished");
  const { code, stdout } = await server.exited;
  t.equal(code, 0);
  const log = stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  t.match(log.at(-1), { path: "/script/slow", status: 200 }, "standard output is the whole log, as JSON lines");
});

t.test("SIGTERM to npm start ends the gateway too, once it has finished", async (t) => {
  const scripts = { start: `echo starting && node ${MAIN} run --port 0` };
  const cwd = project(t, { "scripts/slow.js": SLOW, "package.json": JSON.stringify({ scripts }) });
  const npm = await startMik(t, ["start"], {
    cwd,
    program: execFileSync("which", ["npm"], { encoding: "utf8" }).trim(),
  });
  const response = npm.fetch("/script/slow?ms=1000");
  await until(() => npm.output.stdout.includes("begun"));
  npm.child.kill("SIGTERM");

  t.equal(await (await response).json(), "finished");
  // The output closes only when the gateway has exited.
  t.match(await npm.exited, { stderr: "Finishing the requests in progress" });
});

t.test("a module that was never built is named in the log", async (t) => {
  const cwd = project(t, { "modules/orders.ts": "export default () => 1;", "modules/_helper.ts": "" });
  const { output } = await startMik(t, ["run", "--port", "0"], { cwd });
  await until(() => output.stdout.includes('"Ready"'));
  t.strictSame(output.stdout.match(/The module \w+ is not built/g), ["The module orders is not built"]);
});

t.test("a second signal ends it at once", async (t) => {
  const cwd = project(t, { "scripts/slow.js": SLOW });
  const server = await startMik(t, ["run"], { cwd, env: { PORT: "0" } });
  const cutOff = t.rejects(server.fetch("/script/slow?ms=25000"));
  await until(() => server.output.stdout.includes("begun"));
  await until(() => !server.child.kill("SIGINT"));
  t.equal((await server.exited).code, 130);
  await cutOff;
});
