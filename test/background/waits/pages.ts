import { SignJWT } from "jose";
import { posting } from "../support.ts";
import { SECRET, waitingFor } from "./support.ts";

const HOSTILE = "</script><img src=x onerror=alert(1)>";

const scripts = {
  asks: `const limit = await host.step("limit", () => 5);
    await host.signal("asked " + req.requestId);
    await host.sleep("first", 1);
    const page = host.page("order form", {
      title: ${JSON.stringify(HOSTILE)},
      content: [ui.text("Fill this in"), ui.input.number("amount", { required: true }), ui.select("size", { options: ["S", "L"] })],
      actions: ["approve", "reject"],
      scopes: req.body?.scopes,
      async validate({ amount }, action) {
        if (amount === 13) throw new Error("unlucky");
        if (amount === 14) return new Error("returned");
        if (amount === 15) await host.step("inside", () => 1);
        await see("validate");
        return action === "approve" && amount > limit && { amount: "At most " + limit } || undefined;
      },
    });
    const answer = await Promise.race([page, host.sleep("deadline", "1d")]);
    if (!answer) await host.page("escalate", { title: "Nobody answered" });
    return answer;`,
  pair: `return Promise.all(["a", "b"].map((name) => host.page(name, { title: name + "\\0" })));`,
};

const settings = '[auth]\nsecret_env = "JWT_SECRET"\ncookie = "session"';

const tokenOf = (scope) =>
  new SignJWT({ scope })
    .setSubject("user-1")
    .setExpirationTime("1h")
    .setProtectedHeader({ alg: "HS256" })
    .sign(Buffer.from(SECRET));

async function run(t, { gateway, other, api, otherApi, store }) {
  const open = async (input) => waitingFor(api, await api.start("asks", input), "order form", "deadline");
  const submit = (client, id, action, values) =>
    client.call("POST", `/runs/${id}/pages/order form`, { action, values });
  const asJson = { headers: { accept: "application/json" } };

  await t.test(
    "a submission is checked by the server, then by the script, and only the first valid one counts",
    async (t) => {
      const { id, page, attempts } = await open();
      t.has(page, {
        name: "order form",
        title: HOSTILE,
        content: [{ type: "text" }, { name: "amount" }, { name: "size" }],
      });
      const faultsOf = async (...given) => {
        const { status, body } = await submit(otherApi, id, ...given);
        return [status, ...(body.errors ?? []).map(({ field }) => field)];
      };
      t.same(await faultsOf("approve", { amount: "1", size: "M" }), [400, "amount", "size"]);
      t.same(await faultsOf("approve", {}), [400, "amount"]);
      t.has(await faultsOf("shred", { amount: 1 }), [400]);
      t.has((await submit(api, id, "approve", { amount: 6 })).body, {
        errors: [{ field: "amount", message: "At most 5" }],
      });
      t.same([await faultsOf("approve", { amount: 13 }), await faultsOf("approve", { amount: 14 })], [[500], [500]]);
      t.same(await faultsOf("approve", { amount: 15 }), [500]);
      for (const cause of [/unlucky/, /validate cannot have steps/]) t.match(JSON.stringify(other.logs), cause);
      t.has(await api.get(`/runs/${id}`), { status: "waiting", attempts, page }, "none of that has touched the run");

      const outcomes = await Promise.all(
        [1, 2, 3, 4].map((amount) => submit(amount % 2 ? api : otherApi, id, "approve", { amount })),
      );
      t.same(outcomes.map(({ status }) => status).sort(), [200, 409, 409, 409]);
      const run = await api.ended(id);
      t.same(run.result, outcomes.find(({ status }) => status === 200).body);
      t.match(run.steps[2], { kind: "page", submittedBy: { via: "admin", clientIp: "127.0.0.1", at: String } });
      t.same([run.page, await faultsOf("reject", { amount: 1 })], [undefined, [409]]);
      t.equal((await store.read("SELECT 1 FROM mik_sent WHERE run = $1", [id])).length, 1);
      t.has(await api.call("POST", `/runs/${id}/pages/other`, {}), { status: 404 });
    },
  );

  await t.test("its URL opens that page alone, as text, until it is submitted", async (t) => {
    const [{ id, page }, second] = await Promise.all([open(), open()]);
    t.match(page.url, new RegExp(`^${gateway.url}/_mik/page\\?token=[\\w-]{43}$`));
    t.not(page.url, second.page.url);
    const shell = await fetch(page.url);
    t.match(Object.fromEntries(shell.headers), {
      "content-type": /html/,
      "cache-control": "no-store",
      "referrer-policy": "no-referrer",
    });
    t.notMatch(await shell.text(), "<img");
    const token = new URL(page.url).searchParams.get("token");
    t.same(Object.keys(await (await fetch(page.url, asJson)).json()).sort(), ["actions", "content", "scopes", "title"]);
    t.equal((await gateway.fetch(`/_mik/runs/${id}`, { headers: { authorization: `Bearer ${token}` } })).status, 401);
    t.equal(
      (await fetch(page.url.replace(/token=./, (start) => (start.endsWith("A") ? "token=B" : "token=A")))).status,
      404,
    );
    const post = async () => (await fetch(page.url, posting({ action: "reject", values: { amount: 9 } }))).status;
    t.same([await post(), await post(), (await fetch(page.url)).status], [200, 409, 404]);
    t.has(await api.ended(id), {
      result: { action: "reject", values: { amount: 9, size: null } },
      steps: [{}, {}, { submittedBy: { via: "link", user: null } }],
    });
    t.notMatch(JSON.stringify(gateway.logs), token);

    await api.call("POST", `/runs/${second.id}/wake`);
    t.has((await waitingFor(api, second.id, "escalate")).page, { title: "Nobody answered" });
    t.equal((await fetch(second.page.url)).status, 404, "a page that has lost a race closes");
    const { url } = (await api.get(`/runs/${second.id}`)).page;
    await api.call("POST", `/runs/${second.id}/cancel`);
    t.equal((await fetch(url, posting({}))).status, 404, "as does that of a cancelled run");
  });

  await t.test("with scopes it needs a user's token too", async (t) => {
    const { id, page } = await open({ scopes: ["orders:approve"] });
    const [right, wrong] = await Promise.all([tokenOf("orders:approve"), tokenOf("other")]);
    const bearer = (token) => ({ authorization: `Bearer ${token}` });
    const statusOf = async (headers, init) => (await fetch(page.url, { ...init, headers })).status;
    t.notMatch(await (await fetch(page.url)).text(), "Fill this in");
    t.same(
      await Promise.all(
        [{}, bearer("junk"), bearer(wrong), bearer(right), { cookie: `session=${right}` }].map((each) =>
          statusOf(each),
        ),
      ),
      [401, 401, 403, 200, 200],
    );
    const sending = posting({ action: "approve", values: { amount: 1 } });
    t.equal(await statusOf({}, sending), 401);
    t.equal(await statusOf({ cookie: `session=${right}`, origin: "https://elsewhere.example" }, sending), 403);
    t.equal(await statusOf(bearer(right), sending), 200);
    t.has((await api.ended(id)).steps[2].submittedBy, { via: "link", user: "user-1" });
  });

  await t.test("open pages are listed", async (t) => {
    const { id } = await waitingFor(api, await api.start("pair"), "a", "b");
    const listed = [];
    for (let next = ""; next !== null; ) {
      const answer = await api.get(`/pages?limit=1${next && `&before=${next}`}`);
      listed.push(...answer.pages.filter(({ run }) => run === id));
      next = answer.next;
    }
    t.has(listed, [
      { name: "b", script: "pair", tenant: null },
      { name: "a", title: "a\ufffd" },
    ]);
    for (const name of ["b", "a"]) await api.call("POST", `/runs/${id}/pages/${name}`);
    t.has(await api.ended(id), { result: Array(2).fill({ action: "submit", values: {} }) });
    t.same(
      (await api.get("/pages")).pages.filter(({ run }) => run === id),
      [],
    );
  });
}

export const pageCases = { scripts, settings, run };
