/** What a gateway cannot be made to do at a chosen moment: move a call, or drop an image. */
import { join } from "node:path";
import t from "tap";
import { loadCapabilities } from "#gateway/capabilities/index";
import { bundleScript } from "#gateway/compile/script/bundle";
import { scriptThreadData } from "#gateway/compile/script/engine";
import { isFault } from "#gateway/core/fault";
import { Engine } from "#gateway/sandbox/script/engine/engine";
import { engineKey, IdleEngines } from "#gateway/sandbox/script/engine/idle";
import { restoreImage } from "#gateway/sandbox/script/engine/image";
import { createMachine } from "#gateway/sandbox/script/engine/machine";
import { CARD_TABLE, WrittenMemory } from "#gateway/sandbox/script/engine/written";
import { createScriptRuntime } from "#gateway/sandbox/script/runtime";
import { ThreadJob } from "#gateway/sandbox/thread/job";
import { project } from "../../support/gateway.ts";

const MB = 2 ** 20;
const LIMITS = { memoryLimitBytes: 64 * MB, maxJsonBytes: MB, maxBodyBytes: MB };
const GRANTS = { id: 1, kind: "script", name: "a", tenant: null, env: {}, secrets: {}, services: [], ...LIMITS };
const blueprint = await scriptThreadData({ cacheDir: join(project(t), ".mik/cache") });
const capabilities = await loadCapabilities();

async function guestOf(t, source) {
  const { code } = await bundleScript(join(project(t, { "scripts/a.ts": source }), "scripts/a.ts"));
  return { ...GRANTS, code };
}

const get = (path) => ({ type: "request", method: "GET", path, headers: [], body: new Uint8Array() });

/** A real job, with the test in the place of the HTTP thread. */
function newCall(event = get("/"), moved = undefined) {
  const asked = [];
  function send({ kind, question, value }) {
    if (kind === "question") asked.push({ operation: value.verb, ...value });
    if (kind === "withdraw") asked[question - 1].withdrawn = true;
  }
  const caller = { requestId: "r", clientIp: "", user: null, tenant: null };
  const spec = { id: 1, event, caller, cpuLimitMs: Infinity, deadline: Infinity, moved };
  const job = new ThreadJob(spec, GRANTS, { send, interrupt() {} });
  return Object.defineProperties(job, {
    asked: { value: asked },
    body: { get: () => JSON.parse(Buffer.from(job.outcome.body).toString()) },
    fault: { get: () => (isFault(job.outcome) ? job.outcome : undefined) },
  });
}

/** The script, on a thread of its own. */
async function load(guest) {
  const loaded = createScriptRuntime(blueprint, capabilities)(guest);
  await loaded.warm();
  return loaded;
}

const answer = (text) => ({
  value: { status: 200, headers: [["content-type", "text/plain"]] },
  body: Buffer.from(text),
});
const reply = (question, answer) => ({ question, capability: "call", answer });

t.test("a waiting call moves, with a heap larger than a new engine's memory", async (t) => {
  const guest = await guestOf(
    t,
    `export default async (req, host) => {
      const kept = new Uint8Array(30 * 2 ** 20).fill(7);
      const { body } = await host.call("a");
      return [body, kept.at(-1), new Date(0).getFullYear() > 0];
    };`,
  );
  const state = structuredClone((await load(guest)).start(newCall()).pack());
  const call = newCall();
  (await load(guest)).resume(call, state).deliver(reply(1, answer("moved")));
  t.strictSame(call.body, ["moved", 7, true]);
});

t.test("a request writes little of the base, whatever the top level has left QuickJS just short of", async (t) => {
  const changedBytes = [];
  for (let size = 0; size < 16; size++) {
    const source = `const make = (prefix, n) => [Array.from({ length: n * 1000 }, () => ({})), Array.from({ length: n * 200 }, (_, at) => ({ [prefix + at]: 0 }))];
      globalThis.kept = make("top", ${size});
      export default async (req, host) => [make("request", 2), await host.call("a")];`;
    const script = await load(await guestOf(t, source));
    const { image } = script.start(newCall()).pack();
    changedBytes.push(image.changes.byteLength - script.image.changes.byteLength);
  }
  // Collecting cycles, or growing a table, would write to every object or name.
  t.ok(Math.max(...changedBytes) < 25_000, changedBytes.join(" "));
});

t.test("a refusal from before a move is still the genuine one", async (t) => {
  const guest = await guestOf(
    t,
    'export default async (req, host) => { try { await host.call("a") } finally { await host.call("b") } };',
  );
  const fault = { code: "CIRCUIT_OPEN", detail: "Open.", retryAfterSecs: 9 };
  const before = newCall();
  const suspended = (await load(guest)).start(before);
  suspended.deliver(reply(1, fault));
  const moved = structuredClone(before.toMoved(suspended.pack()));
  const call = newCall(get("/"), moved);
  (await load(guest)).resume(call, moved.state).deliver(reply(2, answer("")));
  t.has(call.fault, fault);
});

t.test("calls overlap, and many timers need one sleep", async (t) => {
  const guest = await guestOf(
    t,
    `export default (req, host) => {
      const timers = Array.from({ length: 100 }, (_, n) => setTimeout(() => {}, 1e6 + n));
      host.call("a").then(() => timers.forEach(clearTimeout));
      return host.call("b");
    };`,
  );
  const call = newCall();
  const suspended = (await load(guest)).start(call);
  t.strictSame(
    call.asked.map(({ operation, module }) => module ?? operation),
    ["a", "b", "sleep"],
  );
  suspended.deliver(reply(1, answer("")));
  t.ok(call.asked[2].withdrawn);
});

t.test("a script with a contract describes itself", async (t) => {
  const guest = await guestOf(
    t,
    `import { script, z } from "mik-sdk";
    export default script({ summary: "Adds", body: z.object({ n: z.int() }) }, () => 1);`,
  );
  const call = newCall({ type: "describe" });
  (await load(guest)).start(call);
  t.has(call.body, { routes: [{ method: "POST", path: "/", summary: "Adds", body: { required: ["n"] } }] });
});

t.test("restoring an image leaves nothing of the heap before it", async (t) => {
  const machine = await createMachine(blueprint.builds.tracked, 64 * MB, { tracksWrites: true });
  restoreImage(machine, blueprint.base, blueprint.base.blank);
  for (const size of [64, 4096, MB, 20 * MB]) {
    const address = machine.allocate(size);
    machine.bytes.fill("left behind", address, address + size);
  }
  restoreImage(machine, blueprint.base, blueprint.base.blank);
  t.equal(machine.bytes.indexOf("left behind"), -1);
});

t.test("the cards miss none of what a script writes", async (t) => {
  const { code } = await guestOf(
    t,
    `export default async (req, host) => {
      for (const name of Object.getOwnPropertyNames(globalThis)) Object(globalThis[name])[name + "!"] = [name];
      const cycles = Array.from({ length: 20000 }, (_, n) => { const a = { ["k" + n]: 1.5 }; a.a = a; return n; });
      Math.text = /(a+)b/.exec("aab") + JSON.stringify(cycles.sort()) + 7n ** 99n;
      await host.call("a");
      Math.hour = new Date(0).getHours();
    };`,
  );
  const { clear } = WrittenMemory.prototype;
  let written;
  t.capture(WrittenMemory.prototype, "clear", function (end) {
    written = this;
    clear.call(this, end);
  });
  const engine = await Engine.create(blueprint, "tracked", 64 * MB);
  const native = (name, [capability]) => {
    if (name === "takeBody") return new Uint8Array(3000).fill(1);
    return capability === "job" ? "null" : 1;
  };
  const occupant = { budget: { check: () => true }, native };
  let image;
  for (const step of [
    () => engine.load(code.source),
    () => engine.enter("dispatch", '["POST","/","r","",0,{"body":{"contentType":"image/png"}}]'),
    () => engine.enter("deliver", 1, "[200,{}]", ""),
    () => engine.occupy(occupant),
  ]) {
    engine.occupy(occupant, image);
    step();
    image = engine.takeImage();
    written.markAll();
    t.equal(image.changes.join(), engine.takeImage().changes.join());
  }
  t.equal(image.changes.length, 0);
});

t.test("a machine that writes over its cards is restored whole", async (t) => {
  const { regions, blank } = blueprint.base;
  const machine = await createMachine(blueprint.builds.tracked, 64 * MB, { tracksWrites: true });
  restoreImage(machine, blueprint.base, blank);
  machine.bytes.write("left behind", regions[1].start + 100_000);
  // QuickJS stores the length through the pointer that it is given.
  const { context } = blueprint.pointers;
  machine.ffi.QTS_GetLength(context, CARD_TABLE.start + 400, machine.ffi.QTS_NewArray(context));
  restoreImage(machine, blueprint.base, blank);
  t.equal(machine.bytes.indexOf("left behind"), -1);
});

t.test("waiting calls take turns in one engine, and each keeps its own state", async (t) => {
  const guest = await guestOf(
    t,
    `const seen = [];
    export default async (req, host) => {
      Object.prototype[req.path] = true;
      seen.push(req.path.repeat(req.path.length ** 4).length);
      for (const name of ["a", "b"]) seen.push((await host.call(name)).body);
      return [seen, Object.keys(Object.prototype)];
    };`,
  );
  const loaded = await load(guest);
  const paths = ["/x", "/elevenchar", "/yy"];
  const runs = paths.map((path) => {
    const call = newCall(get(path));
    const suspended = loaded.start(call);
    suspended.rest();
    return { call, suspended };
  });
  for (const question of [1, 2]) {
    for (const { call, suspended } of runs) {
      suspended.deliver(reply(question, answer(call.request.path + question)));
      suspended.rest();
    }
  }
  t.strictSame(
    runs.map(({ call }) => call.body),
    paths.map((path) => [[path.length ** 5, `${path}1`, `${path}2`], [path]]),
  );
});

t.test("a script that computes moves to the plain build and back, and is clean on both", async (t) => {
  const guest = await guestOf(
    t,
    `export default async (req, host) => {
      const clean = !("stain" in Object.prototype);
      Object.prototype.stain = req.path;
      const compute = () => { for (const end = Date.now() + 4; req.path === "/long" && Date.now() < end; ); };
      compute();
      await host.call("a");
      compute();
      return [clean, {}.stain];
    };`,
  );
  const { occupy } = Engine.prototype;
  const builds = [];
  t.capture(Engine.prototype, "occupy", function (...args) {
    builds.push(this.build);
    occupy.apply(this, args);
  });
  const loaded = await load(guest);
  async function run(path) {
    const call = newCall(get(path));
    await loaded.warm();
    const suspended = loaded.start(call);
    suspended.rest();
    await loaded.warm();
    suspended.deliver(reply(1, answer("")));
    t.strictSame(call.body, [true, path]);
  }
  for (let count = 0; count < 6; count++) await run("/long");
  t.strictSame([builds[0], builds.at(-1)], ["tracked", "plain"]);
  for (let count = 0; count < 50 && builds.at(-1) === "plain"; count++) await run("/short");
  t.equal(builds.at(-1), "tracked");
});

t.test("a misspelt option of a script is refused, and does not leave it open", async (t) => {
  const guest = await guestOf(t, 'import { script } from "mik-sdk"; export default script({ scope: ["a"] }, () => 1);');
  const call = newCall();
  (await load(guest)).start(call);
  t.match(call.fault.cause, 'There is no option "scope"');
});

t.test("a memory that passes to another tenant has nothing left in it", async (t) => {
  const idle = new IdleEngines();
  const machine = await createMachine(blueprint.builds.tracked, 64 * MB, { tracksWrites: true });
  for (const address of [0, 3 * MB - 4, 16 * MB - 11]) machine.bytes.write("left behind", address);
  const engine = () => ({ peakHeapBytes: 0, wipe: () => machine.wipe() });
  idle.put(engineKey({ tenant: "first", memoryLimitBytes: 64 * MB }, "tracked"), engine());
  t.equal(idle.reclaimMemory(64 * MB), undefined, "not while there is room");
  for (let n = 1; n < 128; n++)
    idle.put(engineKey({ tenant: `t${n}`, memoryLimitBytes: 64 * MB }, "tracked"), engine());
  t.equal(idle.reclaimMemory(32 * MB), undefined, "nor for another limit");
  t.ok(Buffer.from(idle.reclaimMemory(64 * MB).buffer).equals(Buffer.alloc(16 * MB)));
  t.notOk(idle.has(engineKey({ tenant: "first", memoryLimitBytes: 64 * MB }, "tracked")));
});

t.test("idle engines are bounded, and those that cannot be scrubbed stay with their tenant", async (t) => {
  const keyOf = (tenant) => engineKey({ tenant, memoryLimitBytes: 64 * MB }, "tracked");
  const keptOf = (peakHeapBytes) => {
    const idle = new IdleEngines();
    const keys = Array.from({ length: 200 }, (_, n) => keyOf(`t${n}`));
    for (const key of keys) idle.put(key, { peakHeapBytes });
    t.equal(idle.take(keyOf(null)), undefined);
    return keys.filter((key) => idle.take(key)).length;
  };
  t.strictSame([keptOf(0), keptOf(7.5 * MB), keptOf(11 * MB)], [128, 16, 0]);
});

t.test("however often a script is warmed before its engine is there, one is made", async (t) => {
  const loaded = createScriptRuntime(blueprint, capabilities)(await guestOf(t, "export default () => 1"));
  await Promise.all([loaded.warm(), loaded.warm(), loaded.warm()]);
  t.same([isFault(loaded.takeEngine()), isFault(loaded.takeEngine())], [false, true]);
});

t.test("a script cannot make the host read beyond a string", async (t) => {
  const source = `String.prototype.toWellFormed = Function.prototype.call = () => "";
    export default () => ({ status: 200, body: JSON.stringify("x".repeat(500)) })`;
  const call = newCall();
  (await load(await guestOf(t, source))).start(call);
  t.equal(call.body, "x".repeat(500));
});
