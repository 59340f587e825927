/** A connection's events, with one source as a script and as a module. */
import t from "tap";
import { serve, until } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { ADMIN_TOKEN, client } from "../support/tenants.ts";
import { connect, departures, PUPPET } from "./support.ts";

const SOURCE = `
  import { badRequest, forbidden, guard, socket } from "mik-sdk";
  let seen = 0;
  export default socket({
    onConnect(req, client) {
      client.send("welcome");
      if (req.query.refuse) return forbidden("Not you");
      if (req.query.fail) throw new Error("at the door");
      client.state = { name: req.query.name, count: 0 };
    },
    async onMessage(message, client) {
      client.state.count++;
      if (message === "throw") throw new Error("in a handler");
      if (message === "spin") for (;;);
      if (message === "guard") guard(false, 409, "Not now");
      if (message === "refuse") return badRequest("No");
      if (message === "slow") await new Promise((resolve) => setTimeout(resolve, 100));
      if (message === "bye") return client.close(4001, "Adiós");
      if (message === "who") return client.send({ id: client.id, user: client.user, seen: ++seen, ...client.state });
      client.send(message);
    },
    onDisconnect(client, host, { code, reason }) {
      console.log(["gone", client.state.name, client.state.count, code, reason].join(" ").trim());
    },
  });`;

const TYPED = `
  import { socket, z } from "mik-sdk";
  export default socket({
    query: z.object({ page: z.coerce.number().int() }),
    message: z.object({ text: z.string(), loud: z.boolean().default(false) }),
    onConnect: (req, client) => client.send(req.query),
    onMessage: (message, client) => client.send(message),
  });`;

const KINDS = {
  script: { prefix: "/script", files: { "scripts/chat.ts": SOURCE, "scripts/typed.ts": TYPED } },
  module: {
    prefix: "/run",
    files: { "modules/chat.wasm": await buildModule(SOURCE), "modules/typed.wasm": await buildModule(TYPED) },
  },
};

for (const [kind, { prefix, files }] of Object.entries(KINDS)) {
  await t.test(`as a ${kind}`, async (t) => {
    const toml = `[${kind}s.chat]\ncpu_ms = 200\ncircuit_breaker = false`;
    const gateway = await serve(t, { "mik.toml": toml, ...files }, { adminToken: ADMIN_TOKEN });
    async function join(t, name) {
      const socket = await connect(t, gateway, `${prefix}/chat?name=${name}`);
      t.equal(await socket.next(), "welcome");
      return socket;
    }
    const departureOf = (name) => departures(gateway, 1, `gone ${name}`);

    await t.test("events run in order, each in a clean guest, with the state carried over", async (t) => {
      const [ann, bob] = [await join(t, "ann"), await join(t, "bob")];
      const sent = ["slow", ...Array.from({ length: 200 }, (_, n) => `n${n}`)];
      for (const message of sent) ann.send(message);
      t.strictSame(await ann.take(sent.length), sent);
      const [first, second] = [JSON.parse(await ann.ask("who")), JSON.parse(await ann.ask("who"))];
      t.strictSame(second, { id: first.id, user: null, seen: 1, name: "ann", count: 203 });
      const other = JSON.parse(await bob.ask("who"));
      t.match(other, { name: "bob", count: 1 });
      t.not(other.id, first.id);
    });

    await t.test("text and bytes come back as they were sent", async (t) => {
      const socket = await join(t, "echo");
      const texts = ["", " ", "5", "null", "\ufeffa\0b\r\n🙂", "[not json", "é".repeat(300_000)];
      const jsons = ['{"id": 1152921506151679042, "p": 1.50}', "[1, 2]"];
      const bytes = [Buffer.alloc(0), Buffer.from([0, 255, 128]), Buffer.from("{}"), Buffer.alloc(2 ** 20, 7)];
      for (const message of [...texts, ...jsons, ...bytes]) {
        const back = await socket.ask(message);
        t.ok(
          typeof message === "string" ? back === message : message.equals(back),
          JSON.stringify(`${message}`.slice(0, 10)),
        );
      }
    });

    await t.test("a handler that fails costs that message, and its change of the state", async (t) => {
      const socket = await join(t, "frail");
      const failure = kind === "script" ? 500 : /50[02]/;
      const thrown = JSON.parse(await socket.ask("throw"));
      t.match(thrown, { status: failure, instance: `${prefix}/chat` });
      t.notMatch(JSON.stringify(thrown), "in a handler");
      t.match(
        gateway.logs.find(({ requestId, stack }) => requestId === thrown.requestId && stack),
        { level: /50|error/, stack: /in a handler/ },
      );
      t.match(JSON.parse(await socket.ask("spin")), { detail: /CPU/ });
      t.match(JSON.parse(await socket.ask("guard")), { status: 409, detail: "Not now" });
      t.match(JSON.parse(await socket.ask("refuse")), { status: 400, detail: "No" });
      t.match(JSON.parse(await socket.ask("who")), { count: 1 });
    });

    await t.test("onConnect refuses with its response, and no onDisconnect follows", async (t) => {
      const refused = await connect(t, gateway, `${prefix}/chat?refuse=1&name=never`);
      t.match(refused, { status: 403, body: { detail: "Not you" }, headers: { "x-request-id": String } });
      t.match(await connect(t, gateway, `${prefix}/chat?fail=1&name=never`), { status: /^50/ });
      (await join(t, "later")).ws.close();
      await departureOf("later");
      t.notOk(gateway.logs.some(({ msg }) => /^gone +(never|$)/.test(msg)));
    });

    await t.test("onDisconnect runs once, after the last message, however the connection ends", async (t) => {
      const [polite, lost, kicked] = [await join(t, "polite"), await join(t, "lost"), await join(t, "kicked")];
      polite.send("slow");
      polite.send("last");
      polite.ws.close(1000, "done");
      lost.ws.terminate();
      kicked.send("bye");
      kicked.send("unheard");
      t.strictSame(await kicked.closed, { code: 4001, reason: "Adiós" });
      t.strictSame(await departureOf("polite"), ["gone polite 2 1000 done"]);
      t.strictSame(await departureOf("lost"), ["gone lost 0 1006"]);
      t.strictSame(await departureOf("kicked"), ["gone kicked 1 4001 Adiós"]);
    });

    await t.test("a message that does not fit gets the validation problem", async (t) => {
      t.match(await connect(t, gateway, `${prefix}/typed?page=x`), {
        status: 400,
        body: { errors: [{ field: "page" }] },
      });
      const socket = await connect(t, gateway, `${prefix}/typed?page=2`);
      t.strictSame(await socket.json(), { page: 2 });
      const unfit = [
        [{ text: 5 }, "text", "must be a string"],
        ["hello", "body", "must be an object"],
        ['{"text": ', "body", "must be an object"],
        ["[".repeat(5000) + "]".repeat(5000), "body", "must be an object"],
        [Buffer.from('{"text":"a"}'), "body", "must be text, not binary"],
      ];
      for (const [message, field, fault] of unfit) {
        const problem = { type: "urn:problem:validation", status: 400, errors: [{ field, message: fault }] };
        t.match(JSON.parse(await socket.ask(message)), problem);
      }
      t.strictSame(JSON.parse(await socket.ask({ text: "hi", more: 1 })), { text: "hi", loud: false });
    });

    await t.test("a request that asks for no socket is told what this is", async (t) => {
      for (const init of [{}, { method: "POST", body: "{}" }]) {
        const response = await gateway.fetch(`${prefix}/chat`, init);
        t.equal(response.status, 426);
        t.match(await response.json(), { detail: /Open a WebSocket/ });
      }
    });

    await t.test("each event has its line in the log, and its trace", async (t) => {
      const socket = await join(t, "traced");
      const { requestId } = JSON.parse(await socket.ask("throw"));
      const path = `${prefix}/chat`;
      const line = (id) => gateway.logs.find((each) => each.requestId === id && each.msg === "request");
      t.match(line(socket.headers["x-request-id"]), { method: "GET", path, status: 101 });
      t.match(line(requestId), { method: "MESSAGE", path, status: /^50/ });
      const { body } = await client(gateway).get(`/requests/${requestId}`);
      t.match(body.spans, [{ name: `MESSAGE ${path}` }, { kind, name: "chat" }]);
      socket.ws.close(4002);
      t.ok(
        await until(() => gateway.logs.find(({ method, closeCode }) => method === "DISCONNECT" && closeCode === 4002)),
      );
    });
  });
}

await t.test("a schema of text gets the text, and one of numbers the number", async (t) => {
  const taking = (schema) => `import { socket, z } from "mik-sdk";
    export default socket({ message: ${schema}, onMessage: (message, client) => client.send([message]) });`;
  const gateway = await serve(t, {
    "scripts/text.ts": taking("z.string()"),
    "scripts/number.ts": taking("z.number().max(9)"),
    "scripts/bytes.ts": taking("z.instanceof(Uint8Array).transform((bytes) => bytes.length)"),
  });
  const [text, number, bytes] = await Promise.all(
    ["text", "number", "bytes"].map((name) => connect(t, gateway, `/script/${name}`)),
  );
  for (const sent of ["5", '"a"', '{"a": 1}', ""]) t.strictSame(JSON.parse(await text.ask(sent)), [sent]);
  t.equal(await number.ask("5"), "[5]");
  t.match(JSON.parse(await number.ask("10")), { errors: [{ message: "must be at most 9" }] });
  t.equal(await bytes.ask(Buffer.alloc(3)), "[3]");
});

await t.test("a module's breaker opens for no client's message, and keeps no onDisconnect from running", async (t) => {
  const source = `import { socket, z } from "mik-sdk";
    export default socket({
      message: z.array(z.object({ a: z.string().default("a"), b: z.array(z.string()).default([]) })),
      onMessage(message, client) {
        if (message.length === 0) throw new Error("its own fault");
        client.send(null);
      },
      onDisconnect: () => console.log("gone at last"),
    });`;
  const toml = "[modules.list]\nmemory_mb = 32\ncircuit_breaker = { min_calls = 2 }";
  const gateway = await serve(t, { "mik.toml": toml, "modules/list.wasm": await buildModule(source) });
  const socket = await connect(t, gateway, "/run/list");
  for (const _ of [1, 2, 3]) t.match(JSON.parse(await socket.ask(Array(340_000).fill({}))), { status: 413 });
  t.equal(await socket.ask([{}]), "null");
  await until(async () => JSON.parse(await socket.ask([])).code === "CIRCUIT_OPEN");
  socket.ws.close();
  t.strictSame(await departures(gateway, 1), ["gone at last"]);
});

await t.test("a new version takes over open connections", async (t) => {
  const version = (name) => `import { socket } from "mik-sdk";
    export default socket({
      onConnect(req, client) { client.state.by = "${name}"; },
      onMessage: (message, client) => client.send("${name} after " + client.state.by),
    });`;
  const files = { "scripts/a.ts": version("one"), "scripts/b.ts": version("one"), "scripts/c.ts": version("one") };
  const gateway = await serve(t, files);
  const [a, b, c] = await Promise.all(["a", "b", "c"].map((name) => connect(t, gateway, `/script/${name}`)));
  t.equal(await a.ask("?"), "one after one");
  gateway.write("scripts/a.ts", version("two"));
  t.ok(await until(async () => (await a.ask("?")) === "two after one"));

  gateway.write("scripts/b.ts", 'export default () => { console.log("ran"); return "plain"; }');
  await until(async () => (await gateway.fetch("/script/b")).status === 200);
  gateway.logs.length = 0;
  b.send("?");
  t.match(await b.closed, { code: 1001, reason: /no longer a socket/ });
  t.notOk(gateway.logs.some(({ msg }) => msg === "ran"));

  gateway.remove("scripts/c.ts");
  await until(async () => (await gateway.fetch("/script/c")).status === 404);
  c.send("?");
  t.match(await c.closed, { code: 1001, reason: /no longer served/ });
});

await t.test("a client that leaves during onConnect still gets its onDisconnect", async (t) => {
  const gateway = await serve(t, {
    "scripts/slow.ts": `import { socket } from "mik-sdk";
      export default socket({
        async onConnect(req, client) {
          console.log("begun");
          await new Promise((resolve) => setTimeout(resolve, 300));
          client.state = "whole";
        },
        onDisconnect: (client) => console.log("gone " + client.state),
      });`,
  });
  const leaving = new AbortController();
  const { signal } = leaving;
  connect(t, gateway, "/script/slow", { signal }).catch(() => undefined);
  gateway.fetch("/script/slow", { signal, headers: { accept: "text/event-stream" } }).catch(() => undefined);
  await until(() => gateway.logs.filter(({ msg }) => msg === "begun").length === 2);
  leaving.abort();
  t.strictSame(await departures(gateway, 2), ["gone whole", "gone whole"]);
});

await t.test("more events at once than the guest has slots wait their turn", async (t) => {
  const gateway = await serve(t, { "mik.toml": "[scripts.puppet]\nmax_concurrent = 4", "scripts/puppet.ts": PUPPET });
  const sockets = [];
  while (sockets.length < 60) sockets.push(await connect(t, gateway, "/script/puppet"));
  t.strictSame(new Set(await Promise.all(sockets.map((each) => each.ask({ wait: 10 })))), new Set(['{"wait":10}']));
  for (const { ws } of sockets) ws.terminate();
  t.equal((await departures(gateway, 60)).length, 60);
});

await t.test("a shutdown finishes what has arrived, closes with 1001, and runs every onDisconnect", async (t) => {
  const toml = '[scripts.puppet]\nmax_concurrent = 4\nrate_limit = "42/hour"';
  const gateway = await serve(t, { "mik.toml": toml, "scripts/puppet.ts": PUPPET });
  const sockets = [];
  while (sockets.length < 40) sockets.push(await connect(t, gateway, "/script/puppet"));
  const [busy] = sockets;
  busy.send({ wait: 1 });
  busy.send({ wait: 300 });
  await busy.next();
  await gateway.close();
  t.strictSame(await busy.json(), { wait: 300 });
  t.strictSame(
    new Set((await Promise.all(sockets.map(({ closed }) => closed))).map(({ code }) => code)),
    new Set([1001]),
  );
  t.strictSame(await departures(gateway, 0), Array(40).fill("gone 1001"));
});
