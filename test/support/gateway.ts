import { createHash, randomUUID } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Writable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { startGateway } from "mik-sdk/gateway";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Built fixtures and compiled components, kept between test files and runs. */
const CACHE = join(ROOT, ".mik", "test");

/** Writes a file in one step, so that a watcher never sees half of it. */
function writeAtomically(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  const draft = join(dirname(path), `.${randomUUID()}`);
  writeFileSync(draft, content);
  renameSync(draft, path);
}

/** A folder that holds `files` until the test ends. Its compile cache is the shared one. */
export function project(t, files = {}) {
  const dir = mkdtempSync(join(tmpdir(), "mik-"));
  t.teardown(() => rmSync(dir, { recursive: true, force: true }));
  for (const [path, content] of Object.entries({ "mik.toml": "", ...files })) writeAtomically(join(dir, path), content);
  mkdirSync(join(CACHE, "compiled"), { recursive: true });
  mkdirSync(join(dir, ".mik"), { recursive: true });
  symlinkSync(join(CACHE, "compiled"), join(dir, ".mik", "cache"), "junction");
  return dir;
}

/** A gateway on a free loopback port, serving the project in `dir` until the test ends. */
export async function serveProject(t, dir, options = {}) {
  const logs = [];
  const logTo = new Writable({
    write(line, _, done) {
      logs.push(JSON.parse(line));
      done();
    },
  });
  const gateway = await startGateway({ config: join(dir, "mik.toml"), port: 0, host: "127.0.0.1", logTo, ...options });
  t.teardown(() => gateway.close());
  return {
    ...gateway,
    dir,
    logs,
    fetch: (path, init) => fetch(gateway.url + path, init),
    write: (path, content) => writeAtomically(join(dir, path), content),
    remove: (path) => rmSync(join(dir, path)),
  };
}

/** A gateway for a new project that holds `files`. */
export function serve(t, files, options) {
  return serveProject(t, project(t, files), options);
}

/** Waits for `condition` to give something truthy, and gives that. */
export async function until(condition, timeoutMs = 60_000) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await delay(20)) {
    const result = await condition();
    if (result) return result;
  }
  throw new Error(`Still not true after ${timeoutMs} ms: ${condition}`);
}

/** The bytes from `build`, which runs again only when one of `inputs` has changed. */
export async function cached(name, inputs, build) {
  const hash = createHash("sha256");
  for (const input of inputs) hash.update(input).update("\0");
  const path = join(CACHE, "fixtures", `${name}-${hash.digest("hex").slice(0, 16)}`);
  if (!existsSync(path)) writeAtomically(path, await build());
  return readFileSync(path);
}
