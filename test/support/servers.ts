/**
 * Private PostgreSQL, PgBouncer, Redis, S3 and nginx servers, each on a free loopback port until its test ends. `.ci/servers`
 * installs them. Where one may be missing: `t.test("…", { skip: unlessInstalled("postgres") }, async (t) => { await postgres(t) })`.
 */
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { cached } from "./gateway.ts";

/** Of every server here, so that a test can look for it where it must not be. */
export const PASSWORD = "pw-not-for-logs";

const PROGRAMS = {
  postgres: "postgres",
  pgbouncer: "pgbouncer",
  openssl: "openssl",
  nginx: "nginx",
  curl: "curl",
  redis: "redis-server",
  s3: "rclone",
};
const DEBIAN_POSTGRES = "/usr/lib/postgresql";

function locate(program) {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES).sort().reverse() : [];
  const folders = [...versions.map((each) => join(DEBIAN_POSTGRES, each, "bin")), ...process.env.PATH.split(delimiter)];
  return [...folders, "/usr/sbin"].map((folder) => join(folder, program)).find(existsSync);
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

export async function freePort() {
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

/** A folder that belongs to the server's user, and a way to run that user's programs in it. */
function postgresHome(files = {}) {
  const dir = mkdtempSync(join(tmpdir(), "mik-postgres-"));
  const user = ordinaryUser();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir, name), content, { mode: 0o600 });
  if (user) for (const name of [".", ...Object.keys(files)]) chownSync(join(dir, name), user.uid, user.gid);
  const run = async (program, ...args) =>
    (await promisify(execFile)(need(program), args, { cwd: dir, ...user })).stdout;
  return { dir, user, run };
}

/** A new server's data folder, as a tar archive, which unpacks much sooner than initdb runs. */
function emptyData() {
  const flags = "-D data -U mik --pwfile password -A scram-sha-256 -E UTF8 --locale C --no-sync";
  return cached("postgres", [need("initdb"), flags, PASSWORD], async () => {
    const { dir, run } = postgresHome({ password: PASSWORD });
    await run("initdb", ...flags.split(" "));
    const archive = execFileSync("tar", ["-cf", "-", "data"], { cwd: dir, maxBuffer: Number.POSITIVE_INFINITY });
    rmSync(dir, { recursive: true });
    return archive;
  });
}

async function servePostgres(t, { dir, user, run }, settings) {
  const port = await freePort();
  const flags = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
  const args = ["-D", "data", "-h", "127.0.0.1", "-p", String(port), "-k", dir, ...flags];
  const ready = /ready to accept (read.only )?connections/;
  const server = await supervise(t, { dir, program: need("postgres"), args, ready, signal: "SIGQUIT", user });
  const url = `postgres://mik:${PASSWORD}@127.0.0.1:${port}/postgres`;
  const sql = async (text) => (await run("psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-c", text, url)).trim();
  return { url, port, dir, run, sql, ...server };
}

/**
 * `{ url, port, dir, sql(text), run(program, ...args), stop(), start() }`. Its socket is in `dir`, and so are `files`,
 * which `settings` name as `../<name>`. With `durable`, commits wait for the disk, as they do in production.
 */
export async function postgres(t, { durable = false, settings = {}, files = {} } = {}) {
  const home = postgresHome(files);
  execFileSync("tar", ["-xf", "-"], { input: await emptyData(), cwd: home.dir, ...home.user });
  return servePostgres(t, home, { fsync: durable, ...settings });
}

/** A hot standby that follows `primary`. It has what `postgres` gives, and `promote()`. */
export async function standby(t, primary) {
  const home = postgresHome();
  await home.run("pg_basebackup", "-d", primary.url, ..."-D data -R --checkpoint fast --no-sync".split(" "));
  const server = await servePostgres(t, home, { fsync: false });
  return { ...server, promote: () => server.sql("SELECT pg_promote()") };
}

/** `{ url, stop(), start() }`, in front of `server`, with `size` sessions there. */
export async function pgbouncer(t, server, mode, size = 20) {
  const port = await freePort();
  const settings = `[databases]\n* = host=127.0.0.1 port=${server.port}\n[pgbouncer]
listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users
pool_mode = ${mode}\ndefault_pool_size = ${size}\n`;
  const { dir, user } = postgresHome({ "pgbouncer.ini": settings, users: `"mik" "${PASSWORD}"\n` });
  const [program, args] = [need("pgbouncer"), ["pgbouncer.ini"]];
  const pooler = await supervise(t, { dir, program, args, ready: /process up/, signal: "SIGKILL", user });
  return { url: server.url.replace(`:${server.port}/`, `:${port}/`), ...pooler };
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

/** `configure` gives the directives of its `http` block, for the port that it is to listen on. */
export async function nginx(t, configure) {
  const dir = mkdtempSync(join(tmpdir(), "mik-nginx-"));
  const port = await freePort();
  const scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${dir};`);
  const settings = `daemon off; master_process off; pid nginx.pid; error_log stderr notice;
    events { worker_connections 1024; }
    http { access_log off; ${scratch.join(" ")} ${configure(port)} }`;
  writeFileSync(join(dir, "nginx.conf"), settings);
  const args = ["-p", dir, "-e", "stderr", "-c", "nginx.conf"];
  const server = await supervise(t, { dir, program: need("nginx"), args, ready: /getrlimit/, signal: "SIGKILL" });
  return { ...server, url: `http://127.0.0.1:${port}` };
}
