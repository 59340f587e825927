import t from "tap";
import { onBothStores, settingsFor } from "../support/backends.ts";
import { serve, until } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";
import { connect, departures, listen, PUBLISHER, PUPPET, publish } from "./support.ts";

const FILES = { "scripts/puppet.ts": PUPPET, "scripts/publish.js": PUBLISHER };
const join = (t, gateway, room, prefix = "") => connect(t, gateway, `${prefix}/script/puppet?room=${room}`);

/** All that `socket` has been sent so far. */
async function drain(socket) {
  socket.send("drained");
  const messages = [];
  while (messages.at(-1) !== "drained") messages.push(await socket.next());
  return messages.slice(0, -1);
}

await t.test("a message reaches those who have joined, in the order of the code", async (t) => {
  const gateway = await serve(t, {
    ...FILES,
    "scripts/burst.ts": `import { socket } from "mik-sdk";
      export default socket({
        onConnect(req, client, host) {
          client.join("a");
          host.publish("a", "joined");
        },
        onMessage(message, client, host) {
          for (let n = 0; n < 300; n++) n % 3 ? host.publish("a", n) : client.send(n);
          client.leave("a");
          host.publish("a", new Uint8Array([1, 2]));
          client.close();
        },
        onDisconnect: (client, host) => host.publish("a", { left: true }),
      });`,
  });
  const [inside, outside] = [await join(t, gateway, "a"), await join(t, gateway, "b")];
  const burst = await connect(t, gateway, "/script/burst");
  burst.send("go");
  const numbers = Array.from({ length: 300 }, (_, n) => `${n}`);
  await burst.closed;
  t.strictSame(burst.messages, ["joined", ...numbers]);
  const published = ["joined", ...numbers.filter((n) => n % 3), Buffer.from([1, 2]), '{"left":true}'];
  t.strictSame(await inside.take(published.length), published);
  await inside.ask({ leave: "a" });
  await publish(gateway, "a", "unheard");
  t.strictSame([await drain(inside), await drain(outside)], [[], []]);
});

await t.test("many publishers at once each keep their order, for many subscribers", async (t) => {
  const gateway = await serve(t, {
    ...FILES,
    "scripts/count.js": `export default (req, host) => { for (let n = 0; n < 20; n++) host.publish("a", [req.query.by, n]); }`,
  });
  const sockets = await Promise.all(Array.from({ length: 100 }, () => join(t, gateway, "a")));
  const names = [..."abcdefghijklmnop"];
  await Promise.all(names.map((by) => gateway.fetch(`/script/count?by=${by}`)));
  const [first, ...others] = await Promise.all(sockets.map((socket) => socket.take(20 * names.length)));
  for (const by of names) {
    const numbers = first.map((text) => JSON.parse(text)).flatMap(([name, n]) => (name === by ? n : []));
    t.strictSame(numbers, [...Array(20).keys()]);
  }
  t.ok(others.every((messages) => `${messages}` === `${first}`));
});

await t.test("server-sent events", async (t) => {
  const toml = '[sockets]\nping_ms = 50\n[[routes]]\npath = "/live"\nscript = "puppet"';
  const gateway = await serve(t, { ...FILES, "mik.toml": toml });
  const stream = await listen(t, gateway, "/live?room=a", { "accept-encoding": "gzip" });
  t.match(stream.headers, { "cache-control": /no-store/, "content-encoding": undefined, "x-request-id": String });
  const socket = await join(t, gateway, "b");
  socket.send({ publish: "a", data: { order: 1 } });
  t.equal(await stream.next(), 'data: {"order":1}');
  await publish(gateway, "a", " a\r\n\nevent: forged\rb");
  t.equal(await stream.next(), "data:  a\ndata: \ndata: event: forged\ndata: b");
  await gateway.fetch("/script/publish?to=a", { method: "POST", body: new Uint8Array([255, 0]) });
  t.equal(await stream.next(), "event: binary\ndata: /wA=");
  t.ok(await until(() => stream.heartbeats.length > 3));
  t.equal((await gateway.fetch("/live", { headers: { accept: "text/event-stream;q=0" } })).status, 426);

  (await listen(t, gateway, "/live")).response.destroy();
  t.strictSame(await departures(gateway, 1), ["gone 1006"]);
  await gateway.close();
  t.match(await stream.next(), /^event: close\ndata: \{"code":1001/);
  t.ok(stream.response.complete || (await stream.ended.then(() => stream.response.complete)));
});

await t.test("each tenant has its own channels, which end with it", async (t) => {
  const gateway = await serve(t, { ...FILES, "mik.toml": "[sockets]\nping_ms = 500" }, { adminToken: ADMIN_TOKEN });
  async function create(id) {
    const tenant = await createTenant(gateway, id);
    await tenant.deploy("puppet", PUPPET);
    await tenant.deploy("publish", PUBLISHER);
    return tenant;
  }
  const [acme, other] = [await create("acme"), await create("other")];
  const prefixes = ["", "/tenant/acme", "/tenant/other"];
  const sockets = await Promise.all(prefixes.map((prefix) => join(t, gateway, "news", prefix)));
  for (const prefix of prefixes) await publish(gateway, "news", `from ${prefix}`, 1, `${prefix}/script/publish`);
  t.strictSame(
    await Promise.all(sockets.map(drain)),
    prefixes.map((prefix) => [`from ${prefix}`]),
  );

  await acme.deploy("puppet", PUPPET.replace("client.send(message)", 'client.send("version 2")'));
  t.equal(await sockets[1].ask("?"), "version 2", "an upload takes over");
  const requests = async () => (await other.get("/usage")).body.days.reduce((sum, day) => sum + day.requests, 0);
  t.ok(await until(async () => (await requests()) === 3), "a message is a request");

  await other.send("PUT", "/scripts/puppet/settings", { public: false });
  t.match(await sockets[2].closed, { code: 1001 }, "a script that loses its URL loses its idle clients");
  t.strictSame(await departures(gateway, 1), ["gone 1001"]);

  await client(gateway).send("DELETE", "/tenants/acme");
  await create("acme");
  await publish(gateway, "news", "for the new one", 1, "/tenant/acme/script/publish");
  t.match(await sockets[1].closed, { code: 1001 });
  t.strictSame(sockets[1].messages, []);
});

const SHOP = `
  import { conflict, route, routes } from "mik-sdk";
  const fail = () => { throw new Error("undone"); };
  export default routes({
    "POST /route": route({ transactional: true }, async (req, ctx) => {
      const bytes = new Uint8Array([1]);
      await ctx.publish("a", "first");
      ctx.publish("a", bytes);
      bytes[0] = 2;
      await ctx.tx.execute("INSERT INTO orders VALUES (1, $1)", [req.query.parent ?? null]);
      await ctx.call("script:publish", { method: "POST", path: "/?to=a", body: "from a callee" });
      if (req.query.refuse) return conflict("No");
    }),
    "POST /hooked": async (req, ctx) => {
      await ctx.database().transaction(async (tx) => {
        tx.afterCommit(() => ctx.publish("a", "second").then(fail));
        await ctx.publish("a", "first");
      }).catch(() => {});
    },
    "POST /nested": async (req, ctx) => {
      await ctx.database().transaction(async (tx) => {
        await ctx.publish("a", "outer");
        await tx.transaction(() => ctx.publish("a", "kept"));
        await tx.transaction(() => ctx.publish("a", "dropped").then(fail)).catch(() => {});
        await ctx.publish("a", "last");
        if (req.query.fail) fail();
      }).catch(() => {});
      await ctx.publish("a", "after");
    },
  });`;

await t.test("a publish inside a transaction leaves only if that commits", async (t) => {
  const gateway = await serve(t, {
    ...FILES,
    "mik.toml":
      '[services.db]\nkind = "database"\n[scripts.shop]\nservices = ["db"]\n[modules.shop]\nservices = ["db"]',
    "migrations/db/001.sql": `CREATE TABLE parents (id INTEGER PRIMARY KEY);
      CREATE TABLE orders (id INTEGER, parent INTEGER REFERENCES parents DEFERRABLE INITIALLY DEFERRED);`,
    "scripts/shop.ts": SHOP,
    "modules/shop.wasm": await buildModule(SHOP),
  });
  const socket = await join(t, gateway, "a");
  for (const base of ["/script/shop", "/run/shop"]) {
    async function heardAfter(path, status) {
      t.equal((await gateway.fetch(base + path, { method: "POST" })).status, status);
      return drain(socket);
    }
    t.strictSame(await heardAfter("/route", 201), ["from a callee", "first", Buffer.from([1])]);
    t.strictSame(await heardAfter("/route?refuse=1", 409), ["from a callee"]);
    t.strictSame(await heardAfter("/route?parent=7", 500), ["from a callee"], "the commit itself fails");
    t.strictSame(await heardAfter("/nested", 201), ["outer", "kept", "last", "after"]);
    t.strictSame(await heardAfter("/hooked", 201), ["first", "second"], "ahead of an afterCommit that fails");
    t.strictSame(await heardAfter("/nested?fail=1", 201), ["after"]);
  }
});

await onBothStores(t, async (t, database) => {
  const gateway = await serve(t, {
    ...FILES,
    ...settingsFor(database),
    "scripts/ship.js": `export default async (req, host) => {
      await host.publish("a", "tick");
      await host.step("pack", () => host.publish("a", "packed"));
      await host.sleep("drive", 300);
      await host.publish("a", "tick");
      await host.waitFor("signed", { key: "signed", timeout: "1h" });
      await host.publish("a", "done");
    }`,
  });
  const socket = await join(t, gateway, "a");
  const api = client(gateway);
  const { body } = await api.send("POST", "/runs", { script: "ship" });
  const run = async () => (await api.get(`/runs/${body.id}`)).body;
  t.strictSame(await socket.take(3), ["tick", "packed", "tick"]);
  await until(async () => (await run()).status === "waiting");
  await api.send("POST", "/signals/signed", {});
  t.ok(await until(async () => (await run()).status === "completed"));
  t.strictSame(await drain(socket), ["done"], "a run that is replayed publishes nothing again");
  const warnings = gateway.logs.filter(({ msg }) => /has no Redis/.test(msg));
  t.equal(warnings.length, database ? 1 : 0, "a cluster without Redis is told what that means");
});
