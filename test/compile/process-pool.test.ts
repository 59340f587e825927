import { spawnSync } from "node:child_process";
import t from "tap";
import { ProcessPool } from "#gateway/compile/process-pool";
import { until } from "../support/gateway.ts";

const TASKS = new URL("fixtures/tasks.js", import.meta.url);
const LINUX_ONLY = { skip: process.platform !== "linux" && "needs ulimit -d" };
process.env.POOL_TEST = "inherited";

function poolFor(t, options = {}) {
  const defaults = { handler: [TASKS, "perform"], maxSecs: 100, idleMs: 100_000 };
  const pool = new ProcessPool({ ...defaults, ...options }, ({ action }) => action !== "spoil");
  t.teardown(() => pool.close());
  return { close: () => pool.close(), run: (action) => pool.run(() => ({ action })) };
}

function isRunning(pid) {
  // An orphan that nothing has reaped yet is listed in state Z.
  if (process.platform === "linux") return /\) [^Z]/.test(spawnSync("cat", [`/proc/${pid}/stat`]).stdout.toString());
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

t.test("a process is used again, unless its result forbids that", async (t) => {
  const pool = poolFor(t);
  const [first, second, third] = await Promise.all(["a", "spoil", "b"].map(pool.run));
  t.has(first.result, { action: "a", env: "inherited" });
  t.equal(second.result.pid, first.result.pid);
  t.not(third.result.pid, first.result.pid);
  t.notOk(isRunning(first.result.pid));
});

t.test("an idle process ends, and one that dies while idle is replaced", async (t) => {
  const { result } = await poolFor(t, { idleMs: 1 }).run("a");
  await until(() => !isRunning(result.pid));

  const pool = poolFor(t);
  const { pid } = (await pool.run("a")).result;
  process.kill(pid, "SIGKILL");
  await until(async () => (await pool.run("b")).result);
});

t.test("a crash or a hang fails only its own task", async (t) => {
  const [crashed, next] = await Promise.all(["throw", "a"].map(poolFor(t).run));
  t.match(crashed, { failure: "crash", started: true, exit: "1", stderr: /on purpose/ });
  t.has(next.result, { action: "a" });
  t.has(await poolFor(t, { maxSecs: 0.5 }).run("loop"), { failure: "timeout" });
});

t.test("a process that cannot start says so", async (t) => {
  const missing = new URL("missing.js", TASKS);
  t.has(await poolFor(t, { handler: [missing, "perform"] }).run("a"), { failure: "crash", started: false });
  t.match(await poolFor(t, { cwd: missing.pathname }).run("a"), { started: false, exit: /ENOENT/ });
});

t.test("closing fails the task in progress and those in the queue", async (t) => {
  const pool = poolFor(t);
  const { pid } = (await pool.run("a")).result;
  const outcomes = Promise.all(["loop", "a"].map(pool.run));
  await new Promise(setImmediate);
  await pool.close();
  t.notOk(isRunning(pid));
  t.has(await outcomes, [{ failure: "closed" }, { failure: "closed" }]);
});

t.test("a confined process has no environment, bounded memory, and leaves no child behind", LINUX_ONLY, async (t) => {
  const pool = poolFor(t, { confinement: { memoryMb: 768, env: {} } });
  const { result } = await pool.run("spawn");
  t.equal(result.env, undefined);
  t.ok(isRunning(result.helperPid));
  t.has(await pool.run("allocate"), { failure: "crash", started: true });
  await until(() => !isRunning(result.helperPid));
});
