/** JSON that a guest passes on without looking inside it, in both kinds of guest. */
import t from "tap";
import { serve } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";

const USES = {
  length: (body) => body.length ?? null,
  keys: (body) => Object.keys(body),
  entries: (body) => Object.entries({ ...body }),
  "for in": (body) => {
    const keys = [];
    for (const key in body) keys.push(key);
    return keys;
  },
  has: (body) => ["a" in body, 1 in body, Object.hasOwn(body, "__proto__"), body.polluted ?? null],
  awaited: (body) => [body.then ?? null],
  kind: (body) => [
    typeof body,
    Array.isArray(body),
    Array.isArray(body),
    {}.toString.call(body),
    body.constructor.name,
  ],
  iterate: (body) => (Array.isArray(body) ? [[...body], [0].concat(body), body.toReversed()] : String(body)),
  set: (body) => Object.assign(body, { 0: "set" }),
  push: (body) => (Array.isArray(body) ? body.push(4) && body.sort() : body),
  delete: (body) => delete body.a && delete body[0] && body,
  define: (body) => Object.defineProperty(body, "a", { value: "defined", enumerable: true }),
  freeze: (body) => [Object.isFrozen(Object.freeze(body)), body],
  clone: (body) => structuredClone(body),
  nested: (body) => ({ body, again: body }),
};

const source = `import { ok, script } from "mik-sdk";
  const USES = { ${Object.entries(USES).map(([name, use]) => `"${name}": ${use}`)} };
  const echo = (host, body) => host.call("script:guest", { method: "POST", path: "/ok", body });
  let kept;
  const CASES = {
    ok: (req) => ok(req.body),
    bare: async (req) => await req.body,
    json: (req) => ok(req.json()),
    call: (req, host) => echo(host, req.body),
    reply: async (req, host) => ok((await echo(host, req.body)).body),
    read: (req) => req.body.id && ok(req.body),
    "read-reply": async (req, host) => [await echo(host, req.body)].find(({ body }) => body.id),
    changed: async (req, host) => [await echo(host, req.body)].find(({ body }) => (body.p = 2)),
    relay: (req, host) => host.call("script:guest", { method: "POST", path: "/mirror", headers: req.query, body: req.bytes() }),
    mirror: (req) => ({ status: 200, headers: { "content-type": req.header("content-type") }, body: req.bytes() }),
    keep: (req) => ok(([kept] = [req.body, kept])[1] ?? null),
    reparent: (req) => ok(Object.setPrototypeOf(req.body, { toJSON: () => 0 })),
    use: (req) => ok([USES[req.query.name](req.body)]),
  };
  export default script((req, host) => CASES[req.path.slice(1)](req, host));`;

const module = await buildModule(source);
const gateway = await serve(t, {
  "mik.toml": 'server.max_threads = 1\nmodules.keeper.isolation = "shared"',
  "scripts/guest.ts": source,
  "modules/guest.wasm": module,
  "modules/keeper.wasm": module,
});
const EXACT = '{"id": 1152921506151679042, "p": 1.50, "status": "é"}';

for (const prefix of ["/script/guest", "/run/guest"]) {
  async function post(path, body, type = "application/json") {
    return (await gateway.fetch(prefix + path, { method: "POST", headers: { "content-type": type }, body })).text();
  }

  t.test(`${prefix} passes on what it has not looked inside as the same bytes`, async (t) => {
    for (const body of [EXACT, ` [${Array(5000).fill(EXACT)}]\n`]) {
      for (const path of ["/ok", "/bare", "/json", "/call", "/reply"]) t.ok((await post(path, body)) === body, path);
    }
    t.equal(await post("/ok", EXACT, "application/x-www-form-urlencoded"), EXACT, "as curl -d sends it");
    t.equal(await post("/relay?content-type=application/x-www-form-urlencoded", EXACT), EXACT, "or an echo of that");
  });

  t.test(`${prefix} sends what it has read as it read that`, async (t) => {
    t.equal(await post("/read", '{"id": 1, "id": 2}'), '{"id":2}', "so no callee can read a repeated name otherwise");
    t.equal(await post("/read-reply", EXACT), EXACT, "but a whole reply that is unchanged stays as it was");
    t.has(JSON.parse(await post("/changed", EXACT)), { p: 2 });
    t.equal(await post("/reparent", EXACT), "0");
  });

  t.test(`${prefix} cannot tell such a body from parsed JSON`, async (t) => {
    for (const body of ['{"a": [1], "__proto__": {"polluted": true}}', "[3, null, 1]", '{"th\\u0065n": 1}', "{}"]) {
      for (const [name, use] of Object.entries(USES)) {
        t.equal(await post(`/use?name=${name}`, body), JSON.stringify([use(JSON.parse(body))]), `${name} of ${body}`);
      }
    }
    t.equal(await post("/bare", '{"status": 201, "body": [1]}'), "[1]", "one that is a response still is");
    t.equal(await post("/bare", '{"then":1}'), '{"then":1}');
  });
}

t.test("a module that shares its instance can keep a large body for a later request", async (t) => {
  const bodies = [1, 2].map((id) => JSON.stringify({ id, text: "x".repeat(5000) }));
  const headers = { "content-type": "application/json" };
  const keep = (body) => gateway.fetch("/run/keeper/keep", { method: "POST", headers, body });
  await keep(bodies[0]);
  t.equal(await (await keep(bodies[1])).text(), bodies[0]);
});
