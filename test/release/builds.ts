/**
 * The two builds that these tests compare: the release, which `.ci/release` makes from git history, and main, which is
 * the working tree. Main is reached only as a user reaches it, so the tests outlast any change to its insides.
 */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { mik, startMik } from "../support/cli.ts";
import { ROOT } from "../support/gateway.ts";

function buildAt(name, root) {
  const manifest = () => JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const program = () => join(root, manifest().bin.mik);

  /** Runs a command that must succeed. Gives `{ stdout, stderr }`. */
  async function run(args, options = {}) {
    const { code, ...output } = await mik(args, { ...options, program: program() });
    if (code !== 0)
      throw new Error(`mik ${args.join(" ")} of ${name} ended with ${code}: ${output.stderr}${output.stdout}`);
    return output;
  }

  /** Serves the project in `cwd`. `stop()` shuts the gateway down as an operator would. */
  async function serve(t, cwd) {
    const gateway = await startMik(t, ["run", "--port", "0"], { cwd, program: program() });
    async function stop() {
      gateway.child.kill("SIGTERM");
      const { code, stderr } = await gateway.exited;
      if (code !== 0) throw new Error(`mik run of ${name} ended with ${code}: ${stderr}`);
    }
    return { ...gateway, stop };
  }

  return { name, root, manifest, run, serve };
}

export const release = buildAt("the release", join(ROOT, ".mik", "release"));
export const main = buildAt("main", ROOT);

/** For tap's `skip`: the reason, if the release is not built. Under CI nothing skips, so the test fails. */
export function unlessReleaseBuilt() {
  if (existsSync(release.root)) return false;
  const reason = "the release is not built (run .ci/release, which needs the git history)";
  if (process.env.CI === "true") throw new Error(reason);
  return reason;
}
