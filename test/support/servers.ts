/**
 * Private PostgreSQL, Redis and S3 servers, each on a free loopback port until its test ends. `.ci/servers` installs
 * them. Where one may be missing: `t.test("…", { skip: unlessInstalled("postgres") }, async (t) => { await postgres(t) })`.
 */
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";

/** Of every server here, so that a test can look for it where it must not be. */
export const PASSWORD = "pw-not-for-logs";

const PROGRAMS = { postgres: "postgres", redis: "redis-server", s3: "rclone" };
const DEBIAN_POSTGRES = "/usr/lib/postgresql";

function locate(program) {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES).sort().reverse() : [];
  const folders = [...versions.map((each) => join(DEBIAN_POSTGRES, each, "bin")), ...process.env.PATH.split(delimiter)];
  return folders.map((folder) => join(folder, program)).find(existsSync);
}

/** For tap's `skip`: the reason, if one of the servers is not installed. Under CI nothing skips, so the test fails. */
export function unlessInstalled(...servers) {
  const absent = servers.find((server) => !locate(PROGRAMS[server]));
  return absent && process.env.CI !== "true" ? `${PROGRAMS[absent]} is not installed (see .ci/servers)` : false;
}

function need(program) {
  const path = locate(program);
  if (!path) throw new Error(`${program} is not installed. Run .ci/servers`);
  return path;
}

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

/** Runs a server that keeps its port and its data across `stop()` and `start()`. Stopping drops every connection. */
async function supervise(t, { dir, program, args, ready, signal, user }) {
  let child;
  const kill = () => child?.kill(signal);

  async function start() {
    if (child) return;
    child = spawn(program, args, { cwd: dir, stdio: ["ignore", "pipe", "pipe"], ...user });
    let output = "";
    await new Promise((resolve, reject) => {
      for (const stream of [child.stdout, child.stderr]) {
        stream.on("data", (chunk) => {
          output = output.slice(-4096) + chunk;
          if (ready.test(output)) resolve();
        });
      }
      child.once("error", reject).once("exit", () => {
        child = undefined;
        reject(new Error(`${program} ended:\n${output}`));
      });
    });
  }

  async function stop() {
    if (kill()) await once(child, "exit");
  }

  process.once("exit", kill);
  t.teardown(async () => {
    await stop();
    process.off("exit", kill);
    rmSync(dir, { recursive: true, force: true });
  });
  await start();
  return { start, stop };
}

/** PostgreSQL refuses to run as root. */
function ordinaryUser() {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

/** `{ url, stop(), start() }`. With `durable`, commits wait for the disk, as they do in production. */
export async function postgres(t, { durable = false } = {}) {
  const dir = mkdtempSync(join(tmpdir(), "mik-postgres-"));
  const user = ordinaryUser();
  if (user) chownSync(dir, user.uid, user.gid);
  writeFileSync(join(dir, "password"), PASSWORD);
  const setUp = "-D data -U mik --pwfile password -A scram-sha-256 -E UTF8 --locale C --no-sync".split(" ");
  await promisify(execFile)(need("initdb"), setUp, { cwd: dir, ...user });
  const port = await freePort();
  const args = ["-D", "data", "-h", "127.0.0.1", "-p", String(port), "-k", "", ...(durable ? [] : ["-F"])];
  const ready = /ready to accept connections/;
  const server = await supervise(t, { dir, program: need("postgres"), args, ready, signal: "SIGQUIT", user });
  return { url: `postgres://mik:${PASSWORD}@127.0.0.1:${port}/postgres`, ...server };
}

/** `{ url, stop(), start() }`. It comes back empty. */
export async function redis(t) {
  const dir = mkdtempSync(join(tmpdir(), "mik-redis-"));
  const port = await freePort();
  const args = ["--bind", "127.0.0.1", "--port", String(port), "--requirepass", PASSWORD, "--save", ""];
  const ready = /Ready to accept connections/;
  const server = await supervise(t, { dir, program: need("redis-server"), args, ready, signal: "SIGKILL" });
  return { url: `redis://:${PASSWORD}@127.0.0.1:${port}`, ...server };
}

/** `{ url, stop(), start() }`, with one empty bucket. */
export async function s3(t) {
  const dir = mkdtempSync(join(tmpdir(), "mik-s3-"));
  mkdirSync(join(dir, "data", "bucket"), { recursive: true });
  const address = `127.0.0.1:${await freePort()}`;
  const args = ["serve", "s3", "data", "--addr", address, "--auth-key", `mik,${PASSWORD}`, "--config", ""];
  const ready = /Starting s3 server/;
  const server = await supervise(t, { dir, program: need("rclone"), args, ready, signal: "SIGKILL" });
  return { url: `s3://mik:${PASSWORD}@bucket?endpoint=http://${address}`, ...server };
}
