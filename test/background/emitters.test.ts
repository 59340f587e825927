import t from "tap";
import { serve } from "../support/gateway.ts";
import { manage, onEngine, posting, relayModule, scriptOf, TOKEN } from "./support.ts";

const settings = `
  [services.shop]
  kind = "database"
  [modules.relay]
  services = ["shop"]
  circuit_breaker = false
  [events.noted]
  scripts = ["notes"]
  [events.circle]
  scripts = ["circle"]
  retries = 0`;

const gateway = await serve(t, {
  ...onEngine(undefined, settings),
  "migrations/shop/001_orders.sql": "CREATE TABLE orders (id integer);",
  "modules/relay.wasm": await relayModule(),
  "scripts/notes.ts": scriptOf(""),
  "scripts/circle.ts": scriptOf(
    `return (await host.call("relay", { method: "POST", path: "/emit", body: { event: "circle" } })).body;`,
  ),
});
const api = manage(gateway);
const post = (path, body) => gateway.fetch(`/run/relay${path}`, posting(body));
const notes = async () =>
  Promise.all((await api.list("event=noted")).map(async ({ id }) => (await api.ended(id)).input));

t.test("a transactional route emits only if it commits", async (t) => {
  t.equal((await post("/order", { id: 1, event: "noted", status: 409 })).status, 409);
  t.equal((await post("/order", { id: 2, event: "undeclared", status: 201 })).status, 500);
  t.same(await notes(), []);
  t.equal((await post("/order", { id: 3, event: "noted", status: 201 })).status, 201);
  t.same(await notes(), ["triggered", "emitted"]);
  t.same(await (await gateway.fetch("/run/relay/orders")).json(), [{ id: 3 }]);
});

t.test("ctx.emit stores an event, or says why not", async (t) => {
  const payload = { text: "\0 😀 \ud800" };
  await post("/emit", { event: "noted", payload });
  t.same((await notes())[0], payload);
  t.same(await (await post("/emit", { event: "undeclared" })).json(), ["EmitError", "NOT_FOUND"]);
});

t.test("a chain that passes through a module ends too", async (t) => {
  await post("/emit", { event: "circle" });
  const [last] = await api.found("event=circle&status=completed", 10);
  t.same((await api.ended(last.id)).result, ["EmitError", "FORBIDDEN"]);
});

t.test("a tenant can neither emit the platform's events nor see runs", async (t) => {
  const { token } = (await api.call("POST", "/tenants", { id: "acme" })).body;
  const body = scriptOf('return host.step("a", () => host.emit("noted")).catch(({ code }) => [code]);');
  await gateway.fetch("/_mik/tenants/acme/scripts/a", {
    method: "PUT",
    headers: { authorization: `Bearer ${TOKEN}` },
    body,
  });
  t.same(await (await gateway.fetch("/tenant/acme/script/a")).json(), ["FORBIDDEN"]);
  t.equal((await gateway.fetch("/_mik/runs", { headers: { authorization: `Bearer ${token}` } })).status, 403);
});
