import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import type { Test } from "tap";
import { ROOT, until } from "./gateway.ts";

export const MAIN = join(ROOT, "dist/gateway/cli/main.js");

interface Options {
  cwd?: string;
  env?: Record<string, string>;
  /** The entry file of another build of `mik`. */
  program?: string;
  /** Shell commands that come first, such as `ulimit -n 100`. */
  before?: string;
}

/** `mik` runs without the NODE_OPTIONS of the test, which may hold loaders or hide warnings. */
const NODE = process.platform === "win32" ? [process.execPath] : ["env", "-u", "NODE_OPTIONS", process.execPath];

function launch(args: string[], { cwd, env, program = MAIN, before }: Options) {
  const shell = before ? ["sh", "-c", `${before}; exec "$@"`, "sh"] : [];
  const [command, ...rest] = [...shell, ...NODE, program, ...args];
  const child = spawn(command, rest, { cwd, env: { ...process.env, PORT: "", HOST: "", ...env } });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      output[stream] += text;
    });
  }
  const exited = once(child, "close").then(([code]) => ({ code: code as number | null, ...output }));
  return { child, output, exited };
}

/** Runs the real `mik` to its end. Gives `{ code, stdout, stderr }`. */
export function mik(args: string[], options: Options = {}) {
  return launch(args, options).exited;
}

/** Starts `mik run` or `mik dev`, and waits until it is ready. It is killed when the test ends. */
export async function startMik(t: Test, args: string[], options: Options = {}) {
  const { child, output, exited } = launch(args, options);
  t.teardown(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  /** The latest, since `mik dev` may move. */
  const url = () => [...output.stderr.matchAll(/listening on (\S+)\n/g)].at(-1)?.[1];
  await until(() => {
    if (child.exitCode !== null) throw new Error(`mik ended with ${child.exitCode}: ${output.stderr}`);
    return url();
  }, 120_000);
  return { child, output, exited, url, fetch: (path: string, init?: RequestInit) => fetch(url() + path, init) };
}
