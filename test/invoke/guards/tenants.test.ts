import t from "tap";
import { serve } from "../../support/gateway.ts";
import { outcome } from "../../support/probe.ts";

const adminToken = "a".repeat(32);
const WIDE = `export default () => ({ status: 200, body: {}, headers: {
  "access-control-allow-origin": "https://evil.example", "access-control-allow-credentials": "true" } })`;

// A day that cannot end during the test.
t.capture(Date, "now", () => Date.UTC(2100, 0, 1, 12));
const gateway = await serve(t, { "mik.toml": '[tenants]\nquota = "2/day"\ncpu_ms = 5000' }, { adminToken });
const manage = (method, path, body) =>
  gateway.fetch(`/_mik/tenants${path}`, { method, body, headers: { authorization: `Bearer ${adminToken}` } });
const call = () => gateway.fetch("/tenant/acme/script/wide");

async function createTenant() {
  await manage("POST", "", JSON.stringify({ id: "acme" }));
  await manage("PUT", "/acme/scripts/wide", WIDE);
}

t.test("a tenant's quota and CORS headers, over HTTP", async (t) => {
  await createTenant();
  const first = await call();
  t.equal(first.headers.get("ratelimit-remaining"), "1");
  t.notMatch([...first.headers.keys()].join(), "access-control", "a tenant sets no CORS policy, even with no [cors]");
  t.same([first.status, await outcome(call()), await outcome(call())], [200, 200, "QUOTA_EXCEEDED"]);

  await manage("DELETE", "/acme");
  await createTenant();
  t.equal(await outcome(call()), 200, "a new tenant with the same id inherits no count");
});
