/** Sockets in `/metrics`, `/_mik/stats` and the recent requests. */
import t from "tap";
import { serve, until } from "../support/gateway.ts";
import { redis, unlessInstalled } from "../support/servers.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";
import { connect, departures, listen, PUBLISHER, PUPPET, publish } from "./support.ts";

function start(t, toml = "", files = {}) {
  const scripts = { "scripts/puppet.ts": PUPPET, "scripts/publish.ts": PUBLISHER };
  return serve(
    t,
    { "mik.toml": `[tenants]\ncpu_ms = 2000\n${toml}`, ...scripts, ...files },
    { adminToken: ADMIN_TOKEN },
  );
}

/** The series whose names match, each with its value. */
async function scrape(gateway, pattern, token = undefined) {
  const response = await gateway.fetch("/metrics", { headers: token ? { authorization: `Bearer ${token}` } : {} });
  const lines = (await response.text()).split("\n").filter((line) => /^mik/.test(line) && pattern.test(line));
  return Object.fromEntries(lines.map((line) => line.split(" ")).map(([series, value]) => [series, Number(value)]));
}

const statsOf = async (gateway, token) => (await client(gateway, token).get("/stats")).body;

t.test("the platform's connections, messages and closes are counted", async (t) => {
  const gateway = await start(t, "[sockets]\nmax_connections = 3\nmax_message_kb = 1");
  t.strictSame((await statsOf(gateway)).sockets, { connections: 0, received: 0, sent: 0 });
  const path = "/script/puppet?room=a";
  const [ann, bob] = [await connect(t, gateway, path), await connect(t, gateway, path)];
  await listen(t, gateway, path);
  t.equal((await (await connect(t, gateway, path)).closed).code, 1013);
  await ann.ask("hello");
  await publish(gateway, "a", "to all three");
  t.strictSame((await statsOf(gateway)).sockets, { connections: 3, received: 1, sent: 4 });

  ann.ws.close(1000);
  bob.send("x".repeat(2000));
  await departures(gateway, 2);
  await until(async () => (await statsOf(gateway)).sockets.connections === 1);
  t.strictSame(await scrape(gateway, /^mik_socket/), {
    'mik_socket_connections{transport="websocket"}': 0,
    'mik_socket_connections{transport="sse"}': 1,
    'mik_socket_connections{transport="upstream"}': 0,
    'mik_socket_messages_total{direction="received"}': 1,
    'mik_socket_messages_total{direction="sent"}': 4,
    'mik_socket_closes_total{cause="connections"}': 1,
    'mik_socket_closes_total{cause="client"}': 1,
    'mik_socket_closes_total{cause="message_size"}': 1,
  });
  t.strictSame(await scrape(gateway, /^mik_http_request_duration_seconds_count.*"(script|sockets)"/), {
    'mik_http_request_duration_seconds_count{route="script",outcome="1xx"}': 2,
    'mik_http_request_duration_seconds_count{route="script",outcome="2xx"}': 2,
    'mik_http_request_duration_seconds_count{route="script",outcome="overloaded"}': 1,
    'mik_http_request_duration_seconds_count{route="sockets",outcome="2xx"}': 3,
  });
  t.strictSame((await statsOf(gateway)).total.outcomes, { "1xx": 2, "2xx": 5, overloaded: 1 });
  const { requests } = (await client(gateway).get("/requests")).body;
  t.match(requests.at(-1), { name: "GET /script/puppet", status: 101, hasFailure: false });
});

t.test("a tenant's counts are for it and the admin alone", async (t) => {
  const gateway = await start(t);
  const [acme, other] = [await createTenant(gateway, "acme"), await createTenant(gateway, "other")];
  await acme.deploy("puppet", PUPPET);
  const socket = await connect(t, gateway, "/tenant/acme/script/puppet");
  await socket.ask("one");
  await socket.ask("two");
  await until(async () => (await statsOf(gateway, acme.token)).total.outcomes["2xx"] === 2);
  const [own, all] = [await statsOf(gateway, acme.token), await statsOf(gateway)];
  t.strictSame(own.total.outcomes, { "1xx": 1, "2xx": 2 });
  t.strictSame(all.total.outcomes, own.total.outcomes, "both totals count events");

  await (await connect(t, gateway, "/script/puppet")).ask("three");
  t.strictSame((await statsOf(gateway, acme.token)).sockets, { connections: 1, received: 2, sent: 2 });
  t.strictSame((await statsOf(gateway, other.token)).sockets, { connections: 0, received: 0, sent: 0 });
  t.strictSame((await statsOf(gateway)).sockets, { connections: 2, received: 3, sent: 3 });
  t.strictSame(await scrape(gateway, /acme/), {});
  t.strictSame(await scrape(gateway, /^mik_tenant_socket/, ADMIN_TOKEN), {
    'mik_tenant_socket_connections{tenant="acme"}': 1,
    'mik_tenant_socket_messages_total{tenant="acme",direction="received"}': 2,
    'mik_tenant_socket_messages_total{tenant="acme",direction="sent"}': 2,
  });

  await t.test("and go with it, though it was connected", async (t) => {
    await client(gateway).send("DELETE", "/tenants/acme");
    await socket.closed;
    await until(async () => (await statsOf(gateway)).sockets.connections === 1);
    t.strictSame(await scrape(gateway, /^mik_tenant_socket/, ADMIN_TOKEN), {});
    t.strictSame((await statsOf(gateway)).sockets, { connections: 1, received: 3, sent: 3 }, "no total falls");
    const namesake = await createTenant(gateway, "acme");
    t.strictSame((await statsOf(gateway, namesake.token)).sockets, { connections: 0, received: 0, sent: 0 });
  });
});

t.test("Redis is not up while it takes rates but no channels", { skip: unlessInstalled("redis") }, async (t) => {
  const { url } = await redis(t);
  const gateway = await start(t, '[cluster]\nredis_url_env = "R"', { ".env": `R=${url}` });
  const isUp = async () => (await scrape(gateway, /redis_up/)).mik_cluster_redis_up;
  await connect(t, gateway, "/script/puppet?room=a");
  t.equal(await isUp(), 1);

  const { Redis } = await import("ioredis");
  const operator = new Redis(url).on("error", () => undefined);
  t.teardown(() => operator.disconnect());
  // Redis drops a subscriber that loses its right to a channel.
  await operator.acl("SETUSER", "default", "resetchannels");
  await t.resolves(until(async () => (await isUp()) === 0, 20_000));
  await operator.acl("SETUSER", "default", "allchannels");
  await t.resolves(until(async () => (await isUp()) === 1, 20_000));
});
