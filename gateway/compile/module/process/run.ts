import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ProcessPool } from "../../process-pool.ts";
import type { BuildOutput, BuildTask } from "./messages.ts";

/** For what the rehearsal's own CPU limit misses. A build takes a second or two. */
const MAX_SECS = 120;

/** Native code cannot be interrupted, but a process can. So whatever the module's top level does, this resolves. */
export async function runInProcess(task: BuildTask): Promise<BuildOutput> {
  const cwd = await mkdtemp(join(tmpdir(), "mik-build-"));
  const handler: [URL, string] = [new URL("./build.js", import.meta.url), "build"];
  const processes = new ProcessPool<BuildTask, BuildOutput>({ handler, maxSecs: MAX_SECS, cwd }, () => false);
  const outcome = await processes.run(() => task).finally(() => rm(cwd, { recursive: true, force: true }));
  if ("result" in outcome) return outcome.result;
  if (outcome.failure === "timeout")
    return { fault: { message: `The top level is still running after ${MAX_SECS} s` } };
  return { fault: { message: `The build's process ended with ${outcome.exit}. ${outcome.stderr}`.trim() } };
}
