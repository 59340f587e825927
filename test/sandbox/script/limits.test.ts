import t from "tap";
import { serve, until } from "../../support/gateway.ts";

const SPINNING = {
  loop: "for (;;) {}",
  join: 'Array(1e9).join("")',
  regex: '/^(a+)+$/.test("a".repeat(40) + "!")',
  bigint: "for (;;) (7n ** 300000n).toString()",
  catching: "for (;;) try { for (;;) {} } catch {}",
  awaiting: "for (;;) await 0",
  timers: "setInterval(() => { for (;;) {} }); await new Promise(() => {})",
  platform: "for (;;) crypto.getRandomValues(new Uint8Array(65536))",
};
const HOARD = 'const kept = []; for (;;) try { kept.push("x".repeat(2 ** 20)) } catch {}';
const HOARDING = { strings: HOARD, later: `await new Promise((resolve) => setTimeout(resolve)); ${HOARD}` };
const FAILING = {
  recursion: "const down = () => 1 + down(); down()",
  nesting: 'JSON.parse("[".repeat(1e6))',
  cycle: "const body = {}; body.body = body; return { status: 200, body }",
  lineBreak: 'return { status: 200, headers: { a: "1\\r\\nb: 2" } }',
  status99: "return { status: 99 }",
  status1000: "return { status: 1000 }",
  hugeHeader: 'return { status: 200, headers: { a: "x".repeat(1e6) } }',
  hugeBody: "return new Uint8Array(11 * 2 ** 20)",
  timer: "setTimeout(() => null.x); await new Promise(() => {})",
  unshowable: "throw new Proxy(new Error(), { get() { throw 1 }, getPrototypeOf() { throw 1 } })",
  forgedHead: "Object.prototype.toJSON = () => ({ status: 200, headers: 1 }); return 1",
  forgedCheck: 'RegExp.prototype.test = () => true; return { status: 200, headers: { a: "\\n" } }',
  forgedLog: 'Object.prototype.toJSON = () => ({ level: "fatal", message: "" }); console.log(1)',
  importing: 'await import("node:" + req.method)',
};

const cases = (
  bodies,
) => `const cases = { ${Object.entries(bodies).map(([name, body]) => `async ${name}(req) { ${body} }`)} };
  export default (req) => (req.path === "/" ? "fine" : cases[req.path.slice(1)](req));`;

const gateway = await serve(t, {
  "mik.toml": `
    [scripts.spin]
    cpu_ms = 100
    [scripts.top]
    cpu_ms = 100
    [scripts.hoard]
    cpu_ms = 20000
    memory_mb = 32
    [scripts.stuck]
    timeout_ms = 300
    max_concurrent = 1`,
  "scripts/spin.js": cases(SPINNING),
  "scripts/hoard.js": cases({
    ...HOARDING,
    fits: "return new Uint8Array(20 * 2 ** 20).length",
    fills: `const held = [new Uint8Array(24 * 2 ** 20)];
      while (held.length <= 32) held.push(new Uint8Array(32 * 1024));
      return held.length`,
    exceeds: "return new Uint8Array(32 * 2 ** 20).length",
  }),
  "scripts/fail.js": cases(FAILING),
  "scripts/stuck.js": cases({ never: "await new Promise(() => {})" }),
  "scripts/top.js": "for (;;) {} export default () => 1;",
  "scripts/state.js": `let count = 0;
    export default () => {
      const seen = [++count, ({}).polluted ?? null, typeof leaked];
      Object.prototype.polluted = globalThis.leaked = true;
      return seen;
    };`,
  "scripts/random.js": "Math.random(); export default () => [Math.random(), crypto.randomUUID()];",
  "scripts/chatty.js": 'export default () => { for (let n = 0; n < 2000; n++) console.log("line\\n" + n); };',
  "scripts/patient.js": `export default async (req) => {
    const kept = Array.from({ length: 1000 }, (_, n) => req.query.id + n);
    for (let n = 0; n < 20; n++) await new Promise((resolve) => setTimeout(resolve, 10));
    return kept[999];
  };`,
});

const get = async (path) => (await gateway.fetch(`/script/${path}`)).json();

async function expectEach(t, script, names, problem) {
  for (const name of names) {
    t.match(await get(`${script}/${name}`), problem, name);
    t.equal(await get(script), "fine", "and the next request is served");
  }
}

t.test("the CPU limit stops a script whatever it is doing", async (t) => {
  const problem = { status: 504, code: "TIMEOUT", detail: /CPU limit/ };
  await expectEach(t, "spin", Object.keys(SPINNING), problem);
  t.match(await get("top"), problem, "at the top level too");
});

t.test("a promise that never settles is given up at the deadline, with its place", async (t) => {
  t.has(await get("stuck/never"), { status: 504, code: "TIMEOUT" });
  t.ok(await until(async () => (await get("stuck")) === "fine"));
});

t.test("the memory limit cannot be caught", async (t) => {
  const problem = { status: 500, code: "SCRIPT_ERROR", detail: /memory limit of 32 MB/ };
  await expectEach(t, "hoard", [...Object.keys(HOARDING), "exceeds"], problem);
  t.equal(await get("hoard/fits"), 20 * 2 ** 20);
  t.equal(await get("hoard/fills"), 33, "the last twentieth of the limit can be used too");
});

t.test("what cannot be run or sent is a 500", async (t) => {
  await expectEach(t, "fail", Object.keys(FAILING), { status: 500, code: "SCRIPT_ERROR" });
});

t.test("no request sees what an earlier one wrote", async (t) => {
  for (let round = 0; round < 3; round++) t.strictSame(await get("state"), [1, null, "undefined"]);
});

t.test("random values differ between requests", async (t) => {
  const values = [await get("random"), await get("random"), await get("random")].flat();
  t.equal(new Set(values).size, 6);
});

t.test("logging is capped for each request, one line for each record", async (t) => {
  for (let round = 0; round < 2; round++) {
    const requestId = (await gateway.fetch("/script/chatty")).headers.get("x-request-id");
    const lines = () => gateway.logs.filter((line) => line.requestId === requestId && /^line\n/.test(line.msg));
    await until(() => gateway.logs.some((line) => line.requestId === requestId && /dropped/.test(line.msg)));
    t.equal(lines().length, 100);
  }
});

t.test("waiting scripts keep their state beside others that hold their threads", async (t) => {
  const ids = Array.from({ length: 12 }, (_, n) => `p${n}-`);
  const waiting = Promise.all(ids.map((id) => get(`patient?id=${id}`)));
  await Promise.all([get("spin/loop"), get("spin/loop"), get("spin/loop")]);
  t.strictSame(
    await waiting,
    ids.map((id) => `${id}999`),
  );
});
