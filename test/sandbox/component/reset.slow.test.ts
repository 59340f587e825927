/** Runs real components on this thread, and compares every byte of their memories with the snapshot after each reset. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import t from "tap";
import { loadCapabilities } from "#gateway/capabilities/index";
import { createCompiler } from "#gateway/compile/component/compiler";
import { Instance } from "#gateway/sandbox/component/instance";
import { createComponentRuntime } from "#gateway/sandbox/component/runtime";
import { ThreadJob } from "#gateway/sandbox/thread/job";
import { GuestMemory } from "#gateway/sandbox/wasm/memory";
import { composedComponent, readFixture, routesComponent, watComponent } from "../../support/components.ts";
import { project, ROOT } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";

const MB = 2 ** 20;
const RUST = join(ROOT, ".mik/tools/rust.wasm");
const dir = project(t);
const compiler = createCompiler({ cacheDir: join(dir, ".mik", "cache") });
t.teardown(() => compiler.close());
const capabilities = await loadCapabilities();

async function guestOf(t, component) {
  const code = await compiler.load(await compiler.compile(join(project(t, { "a.wasm": component }), "a.wasm")));
  const limits = { memoryLimitBytes: 128 * MB, maxJsonBytes: MB, maxBodyBytes: MB, isolation: "request" };
  return {
    id: 1,
    kind: "module",
    name: "a",
    tenant: null,
    code,
    env: { A: "é" },
    secrets: {},
    services: [],
    ...limits,
  };
}

function jobOf(guest, { path, header = "", body = new Uint8Array() }) {
  const event = { type: "request", method: "POST", path, headers: [["x-sent", header]], body };
  const caller = { requestId: "r", clientIp: "", user: null, tenant: null };
  const spec = { id: 1, event, caller, cpuLimitMs: Infinity, deadline: Infinity };
  const job = new ThreadJob(spec, guest, { send() {}, post() {}, interrupt() {} });
  job.budget.resume();
  return job;
}

/** Counts the resets that had something to put back, and those that left a difference. */
function watchResets(t) {
  const { snapshot, reset } = GuestMemory.prototype;
  const snapshots = new WeakMap();
  const counts = { dirty: 0, wrong: 0 };
  t.capture(GuestMemory.prototype, "snapshot", function () {
    snapshots.set(this, Buffer.from(this.bytes));
    snapshot.call(this);
  });
  t.capture(GuestMemory.prototype, "reset", function () {
    const isAsNew = () => this.bytes.equals(Buffer.concat([snapshots.get(this)], this.bytes.length));
    if (!isAsNew()) counts.dirty++;
    const isKept = reset.call(this);
    if (isKept && !isAsNew()) counts.wrong++;
    return isKept;
  });
  return counts;
}

const RUNS = 60;

async function check(t, component, paths, { isTracked = true } = {}) {
  const guest = await guestOf(t, component);
  t.equal(guest.code.trackedModules !== undefined, isTracked);
  const modules = guest.code.trackedModules ?? guest.code.modules;
  const instance = new Instance(guest, modules, new Function("$host", guest.code.glue), capabilities);
  const counts = watchResets(t);
  const request = fc.record({
    path: fc.constantFrom(...paths),
    header: fc.stringMatching(/^[!-~]{0,700}$/, { size: "max" }),
    body: fc.oneof(
      fc.uint8Array({ maxLength: 300 }),
      fc.nat(200_000).map((length) => Buffer.alloc(length, "é😀a")),
    ),
  });
  for (const sent of fc.sample(request, { seed: 20_261_224, numRuns: RUNS })) {
    const job = jobOf(guest, sent);
    instance.serve(job);
    if (!instance.isReusable || job.outcome.status !== 200) return t.fail(sent.path, { outcome: job.outcome });
  }
  t.ok(counts.dirty >= RUNS, "every request left something");
  t.equal(counts.wrong, 0);
}

const hello = readFixture("wat/hello.wat");
const withCode = (code) => hello.replace("(call $drop-request (local.get $request))", `$& ${code}`);

t.test("a TypeScript module, which has two memories and an adapter between them", async (t) => {
  const module = await buildModule(`import { routes } from "mik-sdk";
    export default routes({
      "POST /bytes": (req) => ({ status: 200, body: req.bytes().toReversed() }),
      "POST /text": (req) => ({ status: 200, body: [new TextDecoder().decode(req.bytes()), req.headers] }),
      "POST /grow": (req) => ({ status: 200, body: Array.from({ length: 20000 }, (_, n) => ({ n })).length }),
    });`);
  await check(t, module, ["/bytes", "/text", "/grow"]);
});

t.test("a wasi:http component, whose glue writes lists, records and strings", async (t) => {
  await check(t, await routesComponent(), ["/inspect?a=%20", "/fields", "/cookies", "/count", "/setters"]);
});

t.test("a composition", async (t) => check(t, await composedComponent(), ["/"]));

t.test("a component that stores vectors across cards", async (t) => {
  const stores = `(v128.store (i32.const 2047) (v128.const i64x2 -1 -1))
    (v128.store32_lane offset=8190 3 (i32.const 0) (v128.const i64x2 -1 -1))`;
  await check(t, await watComponent(withCode(stores)), ["/"]);
});

const skip = !existsSync(RUST) && process.env.CI !== "true" && "needs the Rust fixture: run .ci/toolchains";
t.test("a Rust component", { skip }, async (t) => check(t, readFileSync(RUST), ["/echo", "/count", "/env", "/"]));

t.test("one that cannot be tracked is reset whole", async (t) => {
  const atomic = "(drop (i32.atomic.rmw.add (i32.const 4096) (i32.const 1)))";
  await check(t, await watComponent(withCode(atomic)), ["/"], { isTracked: false });
});

t.test("a module that computes moves to the plain build, and back", async (t) => {
  const guest = await guestOf(t, await watComponent(hello));
  const loaded = createComponentRuntime(capabilities)(guest);
  const { serve } = Instance.prototype;
  let build;
  t.capture(Instance.prototype, "serve", function (job) {
    build = this.modules === guest.code.modules ? "plain" : "tracked";
    serve.call(this, job);
  });
  function buildAfter(count, cpuUsedMs) {
    for (let left = count; left > 0; left--) {
      const job = jobOf(guest, { path: "/" });
      Object.defineProperty(job.budget, "cpuUsedMs", { value: cpuUsedMs });
      loaded.start(job, false);
    }
    return build;
  }
  t.strictSame(
    [buildAfter(1, 500), buildAfter(50, 0.1), buildAfter(20, 5), buildAfter(50, 1.5), buildAfter(50, 0.1)],
    ["tracked", "tracked", "plain", "plain", "tracked"],
  );
});
