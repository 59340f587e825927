/** Follows the tutorial in a real shell: writes each file as it comes, types each command, and compares what it prints. */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { MAIN } from "../support/cli.ts";
import { project, ROOT, until } from "../support/gateway.ts";
import { freePort } from "../support/servers.ts";
import { typeErrors } from "../support/types.ts";

const absent = ["sh", "curl", "openssl"].find((program) => spawnSync(program, ["--version"], { input: "" }).error);
const skip = absent && process.env.CI !== "true" ? `${absent} is not installed` : false;

/** `…` stands for any text. */
function patternOf(expected) {
  return new RegExp(
    `^${expected
      .trim()
      .replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")
      .replaceAll("…", ".*")}`,
    "s",
  );
}

/** One shell for all the commands. It ends with the test, and so does what it has started. */
function openShell(t, cwd) {
  const env = { ...process.env, NODE_OPTIONS: "", PORT: "", HOST: "", no_proxy: "*", NO_PROXY: "*" };
  const shell = spawn("sh", { cwd, env, detached: true });
  t.teardown(() => process.kill(-shell.pid, "SIGKILL") && once(shell, "close"));
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    shell[stream].on("data", (text) => {
      output[stream] += text;
    });
  }
  return async (command, expected) => {
    Object.assign(output, { stdout: "", stderr: "" });
    const isBackground = command.endsWith("&");
    shell.stdin.write(isBackground ? `${command}\n` : `{ ${command}; } </dev/null; echo "[exit $?]"\n`);
    await until(() => (isBackground ? expected : /\[exit \d+\]/).test(output.stdout));
    // The application logs its requests to the same terminal.
    const printed = output.stdout.replace(/^\{"level".*\n/gm, "");
    t.match(printed, expected, command);
    if (!isBackground) t.match(printed, "[exit 0]", output.stderr || "it succeeds");
  };
}

await t.test("the tutorial goes from a Node application to a customer's first hook", { skip }, async (t) => {
  const dir = project(t);
  mkdirSync(join(dir, "node_modules/.bin"), { recursive: true });
  symlinkSync(ROOT, join(dir, "node_modules/mik-sdk"));
  writeFileSync(join(dir, "node_modules/.bin/mik"), `#!/bin/sh\nexec node "${MAIN}" "$@"`, { mode: 0o755 });
  writeFileSync(join(dir, "package.json"), "{}");
  const type = openShell(t, dir);

  const ports = { 3000: await freePort(), 8080: await freePort() };
  const page = readFileSync(join(ROOT, "docs/first-hook.md"), "utf8").replace(
    /\b(3000|8080)\b/g,
    (port) => ports[port],
  );
  let commands = 0;
  for (const [, language, code] of page.matchAll(/^```(\w+)\n(.*?)^```$/gms)) {
    if (language === "console") {
      for (const [, command, expected] of code.matchAll(/^\$ (.*)\n((?:[^$\n].*\n)*)/gm)) {
        await type(command, patternOf(expected));
        commands++;
      }
      continue;
    }
    const [, path] = /^(?:\/\/|#) (\S+)\n/.exec(code);
    mkdirSync(join(dir, path, ".."), { recursive: true });
    writeFileSync(join(dir, path), code);
    if (code.includes("Hook<")) t.equal(typeErrors(dir, [path, "acme/mik-env.d.ts"]), "", "the customer's types fit");
  }
  t.equal(commands, page.match(/^\$ /gm).length);
});
