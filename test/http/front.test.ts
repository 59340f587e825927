import t from "tap";
import { loadConfig } from "#gateway/config/index";
import { serve } from "../support/gateway.ts";
import { outcome } from "../support/probe.ts";

const APP = "https://app.example.com";
const files = {
  "scripts/ip.js": "export default (req) => [req.clientIp]",
  "scripts/once.js": "export default () => ({})",
  "scripts/throws.js": "export default () => { throw new Error() }",
  "scripts/wide.js": `export default () => ({ status: 200, body: {}, headers: {
    "access-control-allow-origin": "https://evil.example", "access-control-allow-credentials": "true",
    "access-control-expose-headers": "x-total", vary: "Accept" } })`,
  "public/a.txt": "a",
};
const once = '[scripts.once]\nrate_limit = "1/hour"\n';
const plain = await serve(t, { ...files, "mik.toml": once });
const gateway = await serve(t, {
  ...files,
  "mik.toml": `${once}
    [server]
    trusted_proxies = ["127.0.0.1", "10.0.0.0/8", "fd00::/8", "::ffff:172.16.0.0/108"]
    [cors]
    origins = ["https://App.example.com:443"]
    methods = ["PUT"]
    headers = ["Authorization", "Content-Type"]
    credentials = true
    max_age = 600`,
});

const from = (forwarded) => ({ headers: { "x-forwarded-for": forwarded } });
const headersOf = async (pending) => Object.fromEntries((await pending).headers);
const corsOf = async (pending) =>
  Object.keys(await headersOf(pending)).filter((name) => /^access-control-allow/.test(name));
function preflight(target, path, origin, method, names = "") {
  const headers = { origin, "access-control-request-method": method, "access-control-request-headers": names };
  return target.fetch(path, { method: "OPTIONS", headers });
}

t.test("X-Forwarded-For is believed as far back as the trusted proxies go", async (t) => {
  const cases = {
    "203.0.113.7": "203.0.113.7",
    "198.51.100.1, 203.0.113.7, 10.1.2.3,fd00::1, 172.16.0.9": "203.0.113.7",
    "10.0.0.1, 203.0.113.7:4711": "203.0.113.7",
    "[2001:DB8:0::1]:443": "2001:db8::1",
    "::ffff:203.0.113.7": "203.0.113.7",
    "10.0.0.1, 10.0.0.2": "10.0.0.1",
    "203.0.113.7, unknown, 10.0.0.2": "10.0.0.2",
    "0x7f.1": "127.0.0.1",
    ",": "127.0.0.1",
  };
  for (const [forwarded, client] of Object.entries(cases)) {
    t.same(await (await gateway.fetch("/script/ip", from(forwarded))).json(), [client], forwarded);
  }
});

t.test("a forged X-Forwarded-For does not escape a rate limit", async (t) => {
  t.equal(await outcome(plain.fetch("/script/once", from("203.0.113.1"))), 200);
  t.equal(await outcome(plain.fetch("/script/once", from("203.0.113.2"))), "RATE_LIMITED");
});

t.test("callers are counted by IPv4 address and by IPv6 /64", async (t) => {
  const seen = [];
  for (const client of ["203.0.113.1", "203.0.113.2", "2001:db8::1", "2001:db8:0:1::1", "2001:db8::f:0:0:2"]) {
    seen.push(await outcome(gateway.fetch("/script/once", from(client))));
  }
  t.same(seen, [200, 200, 200, 200, "RATE_LIMITED"]);
});

t.test("a preflight is answered by the gateway", async (t) => {
  const response = await preflight(gateway, "/script/throws", APP, "PUT", "authorization,content-type");
  t.equal(response.status, 204);
  t.match(await headersOf(response), {
    "access-control-allow-origin": APP,
    "access-control-allow-credentials": "true",
    "access-control-allow-methods": "PUT",
    "access-control-allow-headers": "authorization, content-type",
    "access-control-max-age": "600",
    vary: /Origin.*Request-Method/,
  });
  for (const asked of [
    [APP, "DELETE"],
    [APP, "PUT", "x-other"],
    [`${APP}.evil.example`, "PUT"],
    ["null", "GET"],
  ]) {
    t.equal(await outcome(preflight(gateway, "/script/ip", ...asked)), "FORBIDDEN", asked.join(" "));
  }
});

t.test("responses, errors and files carry the policy, and vary by origin", async (t) => {
  for (const path of ["/script/ip", "/script/throws", "/nothing", "/static/a.txt", "/static/missing"]) {
    const expected = { "access-control-allow-origin": APP, "access-control-expose-headers": /retry-after/ };
    t.match(await headersOf(gateway.fetch(path, { headers: { origin: APP } })), expected, path);
    t.equal((await headersOf(gateway.fetch(path))).vary, "Origin");
  }
});

t.test("a guest cannot widen the policy", async (t) => {
  const evil = { headers: { origin: "https://evil.example" } };
  t.same(await corsOf(gateway.fetch("/script/wide", evil)), []);
  const headers = await headersOf(gateway.fetch("/script/wide", { headers: { origin: APP } }));
  t.has(headers, { "access-control-allow-origin": APP, vary: "Accept, Origin" });
  t.match(headers["access-control-expose-headers"], /x-total.*x-request-id/);
  t.equal((await corsOf(plain.fetch("/script/wide", evil))).length, 2, "with no policy, the operator's guests decide");
});

t.test("a policy for every origin does not open the management API", async (t) => {
  const open = await serve(t, { ...files, "mik.toml": '[cors]\norigins = ["*"]' }, { adminToken: "a".repeat(32) });
  const expected = { "access-control-allow-origin": "*", "access-control-allow-headers": "x-any" };
  t.has(await headersOf(preflight(open, "/script/ip", APP, "DELETE", "x-any")), expected);
  for (const path of ["/_mik/tenants", "/%5Fmik/tenants", "/metrics"]) {
    t.same(await corsOf(preflight(open, path, APP, "POST")), [], path);
    t.same(await corsOf(open.fetch(path, { headers: { origin: APP } })), []);
  }
});

t.test("policies that cannot be meant are refused", async (t) => {
  await t.rejects(loadConfig({ cors: { origins: ["*"], credentials: true } }), /cors.credentials must be false/);
  await t.rejects(loadConfig({ cors: { origins: ["https://*.example.com"] } }), /must name one host/);
});
