/** A shutdown ends, whatever hangs. Without that, each of these waits for ever. */
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import t from "tap";
import { Teardown } from "#gateway/core/teardown";
import { openStore } from "../background/cases/restarts.ts";
import { manage, onEngine } from "../background/support.ts";
import { MAIN } from "../support/cli.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { runMik, unlessPosix } from "./support.ts";

const LINES = 2000;
const LOUD = 'export default () => { for (let n = 0; n < 50; n++) console.log("noise".padEnd(500, ".")); }';

/** A gateway that has logged far more than a pipe holds, with nobody reading. */
async function withStalledLog(t, timeoutSecs) {
  const settings = `[server]\nshutdown_timeout_secs = ${timeoutSecs}`;
  const gateway = await runMik(t, project(t, { "mik.toml": settings, "scripts/loud.js": LOUD }));
  gateway.child.stdout.pause();
  for (let lines = 0; lines < LINES; lines += 50) await gateway.fetch("/script/loud");
  const ended = once(gateway.child, "exit").then(([code]) => code);
  gateway.child.kill("SIGTERM");
  await until(() => gateway.fetch("/health").then(() => false, Boolean));
  return { ...gateway, ended };
}

t.test("while the log's reader is stalled", { skip: unlessPosix }, async (t) => {
  t.equal(await (await withStalledLog(t, 0.5)).ended, 0, "the process ends");

  const signalledTwice = await withStalledLog(t, 3600);
  await until(() => signalledTwice.child.kill("SIGTERM") === false || signalledTwice.child.exitCode !== null);
  t.equal(await signalledTwice.ended, 143, "at once on a second signal");

  const slow = await withStalledLog(t, 3600);
  slow.child.stdout.resume();
  const { code, stdout } = await slow.exited;
  t.same([code, stdout.match(/"noise/g).length], [0, LINES], "a reader that comes back in time misses nothing");
});

t.test("while a reader of both the log and standard error is stalled", { skip: unlessPosix }, async (t) => {
  const dir = project(t, { "mik.toml": "[server]\nshutdown_timeout_secs = 0.5", "scripts/loud.js": LOUD });
  const child = spawn("sh", ["-c", 'exec "$0" "$@" 2>&1', process.execPath, MAIN, "run", "--port", "0"], { cwd: dir });
  t.teardown(() => child.kill("SIGKILL"));
  let output = "";
  child.stdout.on("data", (chunk) => (output += chunk));
  const [, url] = await until(() => output.match(/listening on (\S+)/));
  child.stdout.pause();
  for (let lines = 0; lines < LINES; lines += 50) await fetch(`${url}/script/loud`);
  child.kill("SIGTERM");
  await until(() => child.exitCode !== null);
  t.equal(child.exitCode, 0);
});

t.test("while the log's disk is full", { skip: process.platform !== "linux" && "needs /dev/full" }, async (t) => {
  const dir = project(t, { "mik.toml": "[server]\nshutdown_timeout_secs = 0" });
  const gateway = await runMik(t, dir, { before: "exec >/dev/full" });
  t.equal((await gateway.fetch("/health")).status, 200);
  t.match(await gateway.stop("SIGTERM"), { code: 0, stderr: /Cannot write the log: ENOSPC/ });
});

t.test("while the cluster's PostgreSQL is paused", { skip: unlessPosix || unlessInstalled("postgres") }, async (t) => {
  const settings = `[server]\nshutdown_timeout_secs = 0.2
    [[schedules]]\nname = "tick"\nscript = "tick"\ncron = "every second"`;
  const dir = project(t, {
    ...onEngine((await postgres(t)).url, settings),
    "scripts/tick.ts": "export default () => 1",
  });
  const [command, embedded] = await Promise.all([runMik(t, dir), serveProject(t, dir)]);
  await manage(command).found("status=completed");

  const store = await openStore(t, dir);
  const [{ pid }] = await store.read("SELECT pg_backend_pid() AS pid");
  const postmaster = Number(execFileSync("ps", ["-o", "ppid=", "-p", String(pid)], { encoding: "utf8" }));
  const pids = [postmaster, ...(await store.read("SELECT pid FROM pg_stat_activity")).map((row) => row.pid)];
  // A backend may have ended since, which the command takes in its stride.
  const signal = (name) => spawnSync("sh", ["-c", `kill -${name} ${pids.join(" ")}`]);
  signal("STOP");
  t.teardown(() => signal("CONT"));

  await until(async () => (await embedded.fetch("/health")).status === 503);
  const [{ code }] = await Promise.all([command.stop("SIGTERM"), embedded.close()]);
  t.equal(code, 0);
  await t.rejects(embedded.fetch("/health"));
});

t.test("a part that hangs or fails keeps no other open", async (t) => {
  const parts = new Teardown();
  const closed = [];
  const lastClosed = new Promise((resolve) => parts.defer(() => resolve(closed.push("last"))));
  parts.defer(() => lastClosed.then(() => closed.push("hanging")));
  parts.defer(() => Promise.reject(new Error("cannot close")));
  await t.rejects(parts.close(), { message: "cannot close" });
  t.same(closed, ["last", "hanging"]);
});
