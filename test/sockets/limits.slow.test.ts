import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import t from "tap";
import { CLIENT_LIMITS } from "#gateway/http/limits";
import { SOCKET_LIMITS } from "#gateway/sockets/table";
import { serve, until } from "../support/gateway.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";
import { connect, departures, listen, PUBLISHER, PUPPET, publish } from "./support.ts";

const FILES = { "scripts/puppet.ts": PUPPET, "scripts/publish.js": PUBLISHER };
const serveWith = (t, toml, files) =>
  serve(t, { "mik.toml": `[sockets]\n${toml}`, ...FILES, ...files }, { adminToken: ADMIN_TOKEN });
const open = (t, gateway, query = "", options = {}) => connect(t, gateway, `/script/puppet${query}`, options);

function override(t, limits, values) {
  const before = { ...limits };
  Object.assign(limits, values);
  t.teardown(() => Object.assign(limits, before));
}

await t.test("a message's size", async (t) => {
  const gateway = await serveWith(t, "max_message_kb = 1", {
    "scripts/large.ts": `import { socket } from "mik-sdk";
      export default socket({
        async onMessage(message, client, host) {
          const tooLarge = "é".repeat(513);
          if (message === "refuse") return { status: 409, body: tooLarge };
          if (message === "queued") host.publish("a", 1);
          try { client.send(tooLarge); } catch ({ name, code }) { client.send([name, code]); }
          await host.publish("a", tooLarge).catch(({ message }) => client.send(message));
        },
      });`,
  });
  const socket = await open(t, gateway);
  t.equal((await socket.ask("x".repeat(1024))).length, 1024);
  socket.send("x".repeat(1025));
  t.match(await socket.closed, { code: 1009 });
  const fragmented = await open(t, gateway);
  for (const _ of [1, 2]) fragmented.ws.send("x".repeat(600), { fin: false });
  t.match(await fragmented.closed, { code: 1009 });
  t.strictSame(await departures(gateway, 2), ["gone 1009", "gone 1009"]);

  const large = await connect(t, gateway, "/script/large");
  for (const when of ["now", "queued"]) {
    large.send(when);
    t.strictSame(await large.take(2), ['["EmitError","PAYLOAD_TOO_LARGE"]', "A message may have 1024 bytes."], when);
  }
  t.ok(gateway.logs.some(({ msg }) => /A publish was refused/.test(msg)));
  t.match(JSON.parse(await large.ask("refuse")), { status: 409, detail: /more than a message may have/ });
});

await t.test("a connection's rate, in which pings count", async (t) => {
  const gateway = await serveWith(t, 'message_rate = "5/hour"\nping_ms = 200');
  const [chatty, pinging, quiet] = [await open(t, gateway), await open(t, gateway), await open(t, gateway)];
  for (let n = 0; n < 5; n++) t.equal(await chatty.ask(`n${n}`), `n${n}`);
  chatty.send("one more");
  for (let n = 0; n < 6; n++) pinging.ws.ping();
  for (const { closed } of [chatty, pinging])
    t.strictSame(await closed, { code: 1008, reason: "A connection may send 5 messages in 3600 s." });
  for (let n = 0; n < 7; n++) await once(quiet.ws, "ping");
  t.equal(await quiet.ask("hi"), "hi", "the pongs that the gateway asks for do not count");
});

await t.test("a client that keeps to the rate is not closed for the backlog of a slow handler", async (t) => {
  const gateway = await serveWith(t, 'message_rate = "60/s"');
  const socket = await open(t, gateway);
  socket.send({ wait: 3500 });
  for (let n = 0; n < 100; n++) await delay(30).then(() => socket.send(`n${n}`));
  t.equal((await socket.take(101)).at(-1), "n99");
});

await t.test("a client that sends faster than its handler runs is held back, and loses nothing", async (t) => {
  const gateway = await serveWith(t, 'message_rate = "none"\nping_ms = 100', {
    "scripts/gate.ts": `import { socket } from "mik-sdk";
      export default socket({
        async onMessage(message, client, host) {
          if (message === "open") return host.kv.set("open", true);
          while (!(await host.kv.get("open"))) await new Promise((resolve) => setTimeout(resolve, 20));
          client.send(message[0]);
        },
      });`,
  });
  const socket = await connect(t, gateway, "/script/gate");
  const numbers = [...Array(100).keys()];
  for (const n of numbers) socket.send(Buffer.alloc(500_000, n));
  for (let pings = 0; pings < 5; pings++) await once(socket.ws, "ping");
  t.ok(socket.ws.bufferedAmount > 20_000_000, "the gateway has stopped reading, and does not take it for dead");
  (await connect(t, gateway, "/script/gate")).send("open");
  t.strictSame((await socket.take(100)).map(Number), numbers);
});

await t.test("the state's size, and the number of channels", async (t) => {
  const gateway = await serveWith(t, "max_state_kb = 1\nmax_channels = 2");
  const [hoarder, joiner] = [await open(t, gateway), await open(t, gateway)];
  await hoarder.ask({ state: "x".repeat(1022) });
  t.equal(await hoarder.ask("still"), "still");
  hoarder.send({ state: "é".repeat(512) });
  t.strictSame(await hoarder.closed, { code: 1008, reason: "A connection's state may have 1024 bytes of JSON." });

  await joiner.ask({ join: ["a", "b", "a"], leave: "b" });
  await joiner.ask({ join: ["c"] });
  t.match(JSON.parse(await joiner.ask({ join: [""] })), { status: 500 }, "a name must be one");
  joiner.send({ join: ["d"] });
  t.strictSame(await joiner.closed, { code: 1008, reason: "A connection may be in 2 channels." });
});

await t.test("what one call may send", async (t) => {
  const gateway = await serveWith(t, "max_buffered_kb = 65536\n[scripts.flood]\ncpu_ms = 20000", {
    "scripts/flood.ts": `import { socket } from "mik-sdk";
      export default socket({
        onMessage({ size }, client) {
          const text = "x".repeat(size);
          let sent = 0;
          try { for (;; sent++) client.send(text); } catch ({ code }) { client.state = [sent, code]; }
        },
        onDisconnect: (client) => console.log("gone " + client.state),
      });`,
  });
  for (const [size, count] of [
    [1, 10_000],
    [2 ** 20, 16],
  ]) {
    const socket = await connect(t, gateway, "/script/flood");
    socket.send({ size });
    await socket.take(count);
    socket.ws.close();
    t.strictSame(await departures(gateway, 1, "gone"), [`gone ${count},RATE_LIMITED`]);
    gateway.logs.length = 0;
  }
});

await t.test("connections, in all and for a tenant", async (t) => {
  override(t, CLIENT_LIMITS, { connections: 4 });
  const gateway = await serveWith(
    t,
    "max_connections = 12\n[server]\nmax_concurrent_requests = 1\n[tenants]\nmax_connections = 2",
  );
  const [acme, other] = [await createTenant(gateway, "acme"), await createTenant(gateway, "other")];
  for (const tenant of [acme, other]) await tenant.deploy("puppet", PUPPET);
  const ofTenant = (id) => connect(t, gateway, `/tenant/${id}/script/puppet`);
  const TENANT_FULL = { code: 1013, reason: "The tenant has all the connections that it may." };

  const held = [await ofTenant("acme"), await ofTenant("acme")];
  t.strictSame(await (await ofTenant("acme")).closed, TENANT_FULL);
  t.match(await listen(t, gateway, "/tenant/acme/script/puppet"), { status: 503, headers: { "retry-after": "1" } });
  await client(gateway).send("PATCH", "/tenants/acme", { limits: { max_connections: 100 } });
  while (held.length < 6) held.push(await ofTenant("acme"));
  t.strictSame(await (await ofTenant("acme")).closed, TENANT_FULL, "it may have as many as it leaves free");
  held.push(await ofTenant("other"));

  while (held.length < 12) held.push(await open(t, gateway));
  const full = { code: 1013, reason: "The gateway has all the connections that it may." };
  t.strictSame(await (await open(t, gateway)).closed, full);
  for (const socket of held) t.equal(await socket.ask("here"), "here", "sockets are not HTTP's idle connections");
  t.equal((await gateway.fetch("/health")).status, 200);
  t.strictSame(await departures(gateway, 0), [], "one that is turned away has no events");

  held[0].ws.close();
  t.ok(await until(async () => (await listen(t, gateway, "/script/puppet")).status === 200), "a place is freed");
});

await t.test("pings find a dead peer", async (t) => {
  const gateway = await serveWith(t, "ping_ms = 200");
  const [dead, alive] = [await open(t, gateway, "", { autoPong: false }), await open(t, gateway)];
  t.match(await dead.closed, { code: 1006 });
  t.strictSame(await departures(gateway, 1), ["gone 1006"]);
  for (const _ of [1, 2]) await once(alive.ws, "ping");
  t.equal(await alive.ask("here"), "here");
});

await t.test("a slow reader is dropped, and the others get everything", async (t) => {
  const gateway = await serveWith(t, "max_buffered_kb = 512");
  const [stuck, quick] = [await open(t, gateway, "?room=a"), await open(t, gateway, "?room=a")];
  const stream = await listen(t, gateway, "/script/puppet?room=a");
  stuck.ws.pause();
  stream.response.pause();
  let sent = 0;
  while ((await departures(gateway, 0)).length < 2 && sent < 1000) {
    await publish(gateway, "a", `${sent} `.padEnd(200_000));
    if (Number.parseInt(await quick.next(), 10) !== sent++) t.fail("out of order");
  }
  t.strictSame(await departures(gateway, 0), ["gone 1008", "gone 1008"]);
  stuck.ws.resume();
  t.strictSame(await stuck.closed, { code: 1008, reason: "Messages were read too slowly." });
  const numbers = stuck.messages.map((text) => Number.parseInt(text, 10));
  t.strictSame(numbers, [...numbers.keys()], "what it did get has no gap");
  t.ok(numbers.length < sent);
});

await t.test("when all connections together hold too much, those that hold most are cut off", async (t) => {
  override(t, SOCKET_LIMITS, { heldBytes: 1_000_000 });
  const gateway = await serveWith(t, "");
  const [large, small] = [await open(t, gateway), await open(t, gateway)];
  large.ws.send("x".repeat(900_000), { fin: false });
  small.ws.send("x".repeat(200_000), { fin: false });
  t.match(await large.closed, { code: 1008 });
  t.equal((await small.ask("y")).length, 200_001);
});

await t.test(
  "messages that wait for a slot count as held, and a tenant's are cut off before the platform's",
  async (t) => {
    override(t, SOCKET_LIMITS, { heldBytes: 1_500_000 });
    const gateway = await serveWith(t, "[tenants]\nmax_concurrent = 1");
    await (await createTenant(gateway, "acme")).deploy("puppet", PUPPET);
    const ours = await open(t, gateway);
    ours.ws.send("x".repeat(600_000), { fin: false });
    const theirs = [];
    while (theirs.length < 8) theirs.push(await connect(t, gateway, "/tenant/acme/script/puppet"));
    theirs[0].send({ wait: 4000 });
    for (const socket of theirs.slice(1)) socket.send("x".repeat(300_000));
    t.match(await Promise.race(theirs.map(({ closed }) => closed)), { code: 1008, reason: /holds too many/ });
    t.equal((await ours.ask("y")).length, 600_001);
  },
);

await t.test("empty messages that are not read count too", async (t) => {
  const gateway = await serveWith(t, "max_buffered_kb = 16384\n[scripts.flood]\ncpu_ms = 20000", {
    "scripts/flood.ts": `import { socket } from "mik-sdk";
      export default socket({
        onMessage(message, client) {
          if (message === "fill") for (let n = 0; n < 12; n++) client.send("x".repeat(2 ** 20));
          else for (let n = 0; n < 10000; n++) client.send("");
        },
        onDisconnect: (client, host, { code }) => console.log("gone " + code),
      });`,
  });
  const socket = await connect(t, gateway, "/script/flood");
  socket.ws.pause();
  for (const message of ["fill", ...Array(8).fill("empty")]) socket.send(message);
  t.strictSame(await departures(gateway, 1), ["gone 1008"]);
});
