// The servers that are compared. `isolates` says whether each request gets a clean guest, and `start` is absent if the
// server is not installed. One that `warms` "quickly" has little or no JavaScript to optimise.
import { fileURLToPath } from "node:url";
import { folder, HOST, isInstalled, launch, run } from "./process.js";

const local = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const MIK = local("dist/gateway/cli/main.js");
const JCO = local("node_modules/.bin/jco");
const WORKERD = local("node_modules/.bin/workerd");

export function runMik(dir, command) {
  return run(process.execPath, [MIK, command], { cwd: dir });
}

/** A project folder for the gateway, with its TypeScript modules built. */
export async function project(files) {
  const dir = folder({ "mik.toml": "", ...files });
  const hasSources = Object.keys(files).some((path) => /^modules\/.*\.ts$/.test(path));
  if (hasSources) await runMik(dir, "build");
  return dir;
}

export function startMik(dir, readyPath = "/health", command = "run", nodeFlags = []) {
  return launch(
    dir,
    (port) => [process.execPath, ...nodeFlags, MIK, command, "--host", HOST, "--port", port],
    readyPath,
  );
}

/** The gateway with its defaults. Contenders that are spread from one of these share its process. */
export function mik(files, nodeFlags) {
  let started;
  return {
    name: "mik",
    isolates: true,
    start: () => (started ??= project(files).then((dir) => startMik(dir, "/health", "run", nodeFlags))),
  };
}

function peer(name, isolates, files, commandFor, readyPath) {
  const start = () => launch(folder(files), commandFor, readyPath);
  return { name, isolates, start: isInstalled(commandFor(0)[0]) ? start : undefined };
}

export function wasmtimeServe(component, readyPath) {
  // A release build uses its pooling allocator unasked. `-S cli` links what language runtimes import.
  const commandFor = (port) => ["wasmtime", "serve", "-S", "cli", "--addr", `${HOST}:${port}`, "app.wasm"];
  return { ...peer("wasmtime serve", true, { "app.wasm": component }, commandFor, readyPath), warms: "quickly" };
}

export function jcoServe(component, readyPath) {
  const commandFor = (port) => [JCO, "serve", "app.wasm", "--host", HOST, "--port", port];
  return peer("jco serve", false, { "app.wasm": component }, commandFor, readyPath);
}

/** Answers everything with `body`, and runs no guest at all. */
export function bareNode(body) {
  const source = `
    const body = require("node:fs").readFileSync("body");
    require("node:http").createServer((_, response) => response.end(body)).listen(process.argv[2], "${HOST}");`;
  const commandFor = (port) => [process.execPath, "server.cjs", port];
  return { ...peer("node:http", false, { "server.cjs": source, body }, commandFor), warms: "quickly" };
}

/** `workers` maps names to sources. The first takes the requests, and is bound to the others as services. */
export function workerd(workers) {
  const [front, ...services] = Object.keys(workers);
  const bindings = services.map((name) => `(name = "${name}", service = "${name}")`);
  const describe = (name) => `(name = "${name}", worker = (
    modules = [(name = "main.js", esModule = embed "${name}.js")],
    compatibilityDate = "2025-01-01",
    bindings = [${name === front ? bindings : ""}]))`;
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [${Object.keys(workers).map(describe)}],
      sockets = [(name = "http", http = (), service = "${front}")]);`;
  const sources = Object.fromEntries(Object.entries(workers).map(([name, source]) => [`${name}.js`, source]));
  const commandFor = (port) => [WORKERD, "serve", "config.capnp", "--socket-addr", `http=${HOST}:${port}`];
  return { ...peer("workerd", false, { "config.capnp": config, ...sources }, commandFor), warms: "slowly" };
}
