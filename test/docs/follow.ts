/**
 * Follows a tutorial in a real shell. A code block whose first line is a comment with a path is saved as that file. In a
 * `console` block, each `$` line is typed, and must print the lines below it, in which `…` stands for any text.
 */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { patternOf } from "../support/examples.ts";
import { project, ROOT, until } from "../support/gateway.ts";
import { freePort } from "../support/servers.ts";

const COMMAND_MS = 200_000;
const absent = ["sh", "curl", "openssl"].find((program) => spawnSync(program, ["--version"], { input: "" }).error);
export const UNLESS_SHELL = absent && process.env.CI !== "true" ? `${absent} is not installed` : false;

/** A folder that stands for a checkout of mik, with room for projects beside it. */
export function checkout(t) {
  const dir = join(project(t), "mik");
  mkdirSync(dir);
  for (const path of ["package.json", "dist"]) symlinkSync(join(ROOT, path), join(dir, path));
  return dir;
}

/** One shell for all the commands. It ends with the test, and so does what it has started. */
function openShell(t, cwd, variables) {
  const loopback = "localhost,127.0.0.1";
  const env = { ...process.env, NODE_OPTIONS: "", HOST: "127.0.0.1", no_proxy: loopback, NO_PROXY: loopback };
  const shell = spawn("sh", { cwd, env: { ...env, ...variables }, detached: true });
  t.teardown(() => process.kill(-shell.pid, "SIGKILL") && once(shell, "close"));
  let output = "";
  shell.stdout.setEncoding("utf8").on("data", (text) => {
    output += text;
  });
  const log = join(cwd, ".server.log");
  return {
    async run(command) {
      output = "";
      shell.stdin.write(`{ ${command}; } </dev/null 2>&1; echo "[exit $?]"\n`);
      const [, printed, code] = await until(() => /^(.*)\[exit (\d+)\]/s.exec(output), COMMAND_MS);
      return { printed: printed.trim(), code: Number(code) };
    },
    start: (command) => shell.stdin.write(`{ ${command}; } </dev/null >"${log}" 2>&1 &\n`),
    log: () => (existsSync(log) ? readFileSync(log, "utf8") : ""),
  };
}

/**
 * Commands start in `cwd`, and files are saved in `root`. While `npm run dev` runs, the first request of a block is
 * repeated until its answer is right, as a reader would wait for the reload.
 */
export async function follow(t, page, { cwd, root = cwd, env, onSave }) {
  const ports = { 3000: await freePort(), 8080: await freePort() };
  const text = readFileSync(join(ROOT, page), "utf8").replace(/\b(3000|8080)\b/g, (port) => ports[port]);
  const shell = openShell(t, cwd, { PORT: String(ports[3000]), ...env });
  let isReloading = false;
  let typed = 0;

  async function type(command, expected, isFirstRequest) {
    typed++;
    const eventually = (condition) => until(condition, COMMAND_MS / 2).catch(() => t.comment(shell.log()));
    if (command.endsWith("&") || command === "npm run dev") {
      isReloading = command === "npm run dev";
      shell.start(command.replace(/&$/, ""));
      await eventually(() => expected.test(shell.log().trim()));
      return t.match(shell.log().trim(), expected, command);
    }
    let result = await shell.run(command);
    if (isReloading && isFirstRequest) {
      await eventually(async () => {
        if (expected.test(result.printed)) return true;
        result = await shell.run(command);
      });
    }
    t.match(result, { printed: expected, code: 0 }, command);
  }

  for (const [, language, code] of text.matchAll(/^```(\w+)\n(.*?)^```$/gms)) {
    const path = /^(?:\/\/|#|--) (\S+)\n/.exec(code)?.[1];
    if (path) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), code);
      onSave?.(path, code);
    }
    if (language !== "console") continue;
    const steps = [...code.matchAll(/^\$ (.*)\n((?:[^$\n].*\n)*)/gm)];
    const firstRequest = steps.find(([, command]) => command.startsWith("curl"));
    for (const step of steps) await type(step[1], patternOf(`${step[2].trim()}…`), step === firstRequest);
  }
  t.equal(typed, text.match(/^\$ /gm).length, "every command was typed");
}
