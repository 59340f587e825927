/** Two gateways on one Redis. */
import t from "tap";
import { serve, until } from "../support/gateway.ts";
import { command, pause, replicated } from "../support/redis.ts";
import { postgres, redis, unlessInstalled } from "../support/servers.ts";
import { ADMIN_TOKEN, createTenant } from "../support/tenants.ts";
import { connect, listen, PUBLISHER, PUPPET, publish } from "./support.ts";

const skip = unlessInstalled("redis");

function serveOn(t, url, database = undefined) {
  const toml = `[cluster]\nredis_url_env = "TEST_REDIS_URL"\n${database ? 'database_url_env = "TEST_DATABASE_URL"' : ""}`;
  const files = {
    "mik.toml": toml,
    ".env": `TEST_REDIS_URL=${url}\nTEST_DATABASE_URL=${database?.url}`,
    "scripts/puppet.ts": PUPPET,
    "scripts/publish.js": PUBLISHER,
    "scripts/count.js": `export default (req, host) => { for (let n = 0; n < 200; n++) host.publish("a", [req.query.by, n]); }`,
  };
  return serve(t, files, { adminToken: ADMIN_TOKEN });
}

const join = (t, gateway, prefix = "") => connect(t, gateway, `${prefix}/script/puppet?room=a`);
const healthOf = async (gateway) => (await (await gateway.fetch("/health")).json()).redis;

await t.test("every gateway's clients get every message once, in one order", { skip }, async (t) => {
  const { url } = await redis(t);
  const [one, two, apart] = [await serveOn(t, url), await serveOn(t, url), await serveOn(t, `${url}/1`)];
  t.strictSame(await command(url, "pubsub", "channels"), [], "nothing is subscribed until it is needed");
  const sockets = [await join(t, one), await join(t, two)];
  const [stream, stranger] = [await listen(t, two, "/script/puppet?room=a"), await join(t, apart)];

  await Promise.all([one.fetch("/script/count?by=one"), two.fetch("/script/count?by=two")]);
  const [first, second] = await Promise.all(sockets.map((socket) => socket.take(400)));
  t.strictSame(second, first);
  t.strictSame(
    await stream.take(400),
    first.map((text) => `data: ${text}`),
  );
  for (const by of ["one", "two"]) {
    const numbers = first.map((text) => JSON.parse(text)).flatMap(([name, n]) => (name === by ? n : []));
    t.strictSame(numbers, [...Array(200).keys()]);
  }

  await command(url, "publish", "mik:channels:1:0", "not from a gateway");
  const bytes = Buffer.from([10, 255, 0, 10]);
  await one.fetch("/script/publish?to=a", { method: "POST", body: bytes });
  for (const socket of sockets) t.strictSame(await socket.next(), bytes);
  t.equal(await stranger.ask("only this"), "only this", "a cluster on another of Redis's databases hears nothing");
});

await t.test("a tenant's channels span the gateways", { skip: skip || unlessInstalled("postgres") }, async (t) => {
  const [{ url }, database] = await Promise.all([redis(t), postgres(t)]);
  const [one, two] = [await serveOn(t, url, database), await serveOn(t, url, database)];
  const tenant = await createTenant(one, "acme");
  await tenant.deploy("puppet", PUPPET);
  await tenant.deploy("publish", PUBLISHER);
  await until(async () => (await two.fetch("/tenant/acme/script/puppet")).status === 426);
  const [theirs, ours] = [await join(t, two, "/tenant/acme"), await join(t, two)];
  await publish(one, "a", "platform");
  await publish(one, "a", "acme", 1, "/tenant/acme/script/publish");
  await publish(one, "a", "platform again");
  t.equal(await theirs.next(), "acme");
  t.strictSame(await ours.take(2), ["platform", "platform again"]);
});

await t.test("a flood of large messages is paced, so that Redis cuts no gateway off", { skip }, async (t) => {
  const { url } = await redis(t);
  await command(url, "config", "set", "client-output-buffer-limit", "pubsub 16mb 0 0");
  const gateway = await serveOn(t, url);
  const socket = await join(t, gateway);
  await Promise.all(Array.from({ length: 50 }, () => publish(gateway, "b", "x".repeat(2 ** 20), 3)));
  await publish(gateway, "a", "after");
  t.equal(await socket.next(), "after");
  t.strictSame(
    gateway.logs.filter(({ msg }) => /Redis is down/.test(msg)),
    [],
  );
});

await t.test("while Redis is down a gateway serves its own clients, and says so", { skip }, async (t) => {
  const server = await redis(t);
  const [one, two] = [await serveOn(t, server.url), await serveOn(t, server.url)];
  const [near, far] = [await join(t, one), await join(t, two)];
  await server.stop();
  await publish(one, "a", "local");
  t.equal(await near.next(), "local");
  t.equal(await healthOf(one), "down");
  t.equal(one.logs.filter(({ msg }) => /Redis is down, so channels/.test(msg)).length, 1);
  const late = await join(t, await serveOn(t, server.url));

  await server.start();
  await until(async () => (await command(server.url, "pubsub", "numsub", "mik:channels:1:0"))[1] === 3);
  await until(async () => (await healthOf(one)) === "up");
  await publish(one, "a", "shared");
  for (const socket of [near, far, late]) t.equal(await socket.next(), "shared");

  await pause(server.url);
  await publish(one, "a", "hung", 3);
  t.strictSame(await near.take(3), ["hung", "hung", "hung"], "a Redis that hangs counts as down");
  t.equal(await near.ask("no repeat"), "no repeat");
});

await t.test("channels follow a failover", { skip }, async (t) => {
  const pair = await replicated(t);
  const [one, two] = [await serveOn(t, pair.url), await serveOn(t, pair.url)];
  const [near, far] = [await join(t, one), await join(t, two)];
  await pair.failOver();
  pair.point(pair.primary());
  const heard = await until(async () => {
    await publish(one, "a", "after");
    await near.next();
    return far.messages[0];
  });
  t.equal(heard, "after");
});

await t.test("a user who may not subscribe is told so in the log", { skip }, async (t) => {
  const { url } = await redis(t);
  await command(url, "acl", "setuser", "narrow", "on", ">secret", "~*", "resetchannels", "+@all");
  const gateway = await serveOn(t, url.replace(/\/\/.*@/, "//narrow:secret@"));
  t.equal(await healthOf(gateway), "up");
  const socket = await join(t, gateway);
  await publish(gateway, "a", "local");
  t.equal(await socket.next(), "local");
  t.equal(gateway.logs.filter(({ msg }) => /channels.*NOPERM/.test(msg)).length, 1);
  t.equal(await healthOf(gateway), "down");
});
