import { until } from "../../support/gateway.ts";
import { posting, TOKEN } from "../support.ts";
import { newTenant } from "../tenants/support.ts";
import { signal, waitingFor } from "./support.ts";

const settings = "[tenants]\nmax_schedules = 1";

const LISTENS = `await host.sleep("nap", 1); return host.waitFor("wait", { key: req.body });`;

async function run(t, { gateway, api, witness, store }) {
  const [acme, globex] = await Promise.all(["acme", "globex"].map((id) => newTenant(gateway, id)));
  for (const tenant of [acme, globex]) await tenant.write("listens", LISTENS);
  await globex.write("sends", 'await host.signal("paid", req.body);');

  await t.test("a tenant's keys are its own", async (t) => {
    const platforms = await api.start("listens", { key: "paid" });
    const [acmes, globexs] = await Promise.all([acme, globex].map((tenant) => tenant.start("listens", "paid")));
    await Promise.all([
      waitingFor(api, platforms, "wait 0"),
      waitingFor(acme, acmes, "wait"),
      waitingFor(globex, globexs, "wait"),
    ]);
    for (const payload of ["globex's", "spare"]) await gateway.fetch("/tenant/globex/script/sends", posting(payload));
    t.has(await globex.ended(globexs), { result: "globex's" });
    t.has(await globex.send("POST", `/runs/${acmes}/signal`, { key: "paid" }), { status: 404 });
    await signal(api, "paid", "platform's");
    t.has(await api.ended(platforms), { result: ["platform's"] });
    const headers = { authorization: `Bearer ${acme.token}` };
    t.equal((await gateway.fetch("/_mik/tenants/globex/signals/paid", { method: "POST", headers })).status, 403);
    await gateway.fetch("/_mik/signals/paid", { method: "POST", headers, body: `"acme's"` });
    t.has(await acme.ended(acmes), { result: "acme's" });
  });

  await t.test("its ids are its own", async (t) => {
    const start = (tenant) => tenant.start("listens", "k", { id: "one", delay: "1d" });
    const ids = [await start(acme), await start(acme), await start(globex)];
    t.same([ids[0] === ids[1], ids[0] === ids[2]], [true, false]);
    await acme.send("POST", `/runs/${ids[0]}/wake`);
    await waitingFor(acme, ids[0], "wait");
  });

  await t.test("its pages hide its secrets, stay on their version, and are followed by its undos", async (t) => {
    await acme.send("PUT", "/secrets/KEY", "hunter2-of-acme");
    await acme.write(
      "asks",
      `await host.step("hold", () => 1, { undo: () => see("tenant undo") });
      const { values } = await host.page("ask", {
        title: "With " + host.secrets.KEY,
        content: [ui.text(host.secrets.KEY), ui.input.text("word")],
        validate: ({ word }) => word === "please" || "Not " + host.secrets.KEY,
      });
      guard(false, 409, values.word);`,
    );
    const { id, page } = await waitingFor(acme, await acme.start("asks"), "ask");
    await acme.write("asks", 'return "new";');
    t.notMatch(JSON.stringify([page, await store.read("SELECT * FROM mik_tenant_waits")]), "hunter2");
    t.has((await acme.get("/pages")).body.pages, [{ run: id, tenant: "acme", title: "With [secret]" }]);
    t.same((await globex.get("/pages")).body.pages, []);
    t.has(await globex.send("POST", `/runs/${id}/pages/ask`, {}), { status: 404 });
    t.has(await (await fetch(page.url, posting({ values: { word: "now" } }))).json(), {
      errors: [{ message: "Not [secret]" }],
    });
    t.has(await acme.send("POST", `/runs/${id}/pages/ask`, { values: { word: "please" } }), { status: 200 });
    t.has(await acme.ended(id), {
      undo: "completed",
      result: { detail: "please" },
      steps: [{}, { submittedBy: { via: "tenant" } }],
    });
    t.equal(witness.count("tenant undo"), 1);
  });

  await t.test("deleting it removes its signals", async (t) => {
    const spare = async () => (await store.read(`SELECT 1 FROM mik_signals WHERE payload = '"spare"'`)).length;
    t.equal(await spare(), 1);
    await gateway.fetch("/_mik/tenants/globex", { method: "DELETE", headers: { authorization: `Bearer ${TOKEN}` } });
    await t.resolves(until(async () => (await spare()) === 0));
  });
}

export const tenantCases = { scripts: {}, settings, run };
