const scripts = {
  echo: "return req.body;",
  waits: `await host.step("wait", () => see(req.body)); await host.step("then", () => see(req.body + " then"));`,
  bulky: `for (let n = 0; n < 17; n++) await host.step("part " + n, () => "x".repeat(250_000));`,
  narrow: "return req.body && see(req.body);",
  report: `return see("report", { schedule: req.headers["x-mik-schedule"] });`,
};

const settings = `
  [scripts.bulky]
  cpu_ms = 10000
  [scripts.narrow]
  max_concurrent = 1
  [[schedules]]
  name = "nightly report"
  script = "report"
  cron = "every weekday at 8am"
  enabled = false
  [[schedules]]
  name = "route"
  module = "relay"
  method = "PUT"
  path = "/echo?day=1"
  headers = { X-Flavour = "mint" }
  body = { a = 1 }
  cron = "0 0 0 1 1 * 2090-2099"
  timezone = "Europe/Berlin"
  triggers = ["noted"]
`;

async function run(t, { gateway, api, witness }) {
  await t.test("runs are listed newest first, in pages", async (t) => {
    const ids = [];
    for (let n = 0; n < 5; n++) ids.unshift(await api.start("echo", n));
    const first = await api.get("/runs?script=echo&limit=3");
    const second = await api.get(`/runs?script=echo&limit=3&before=${first.next}`);
    t.same(
      [...first.runs, ...second.runs].map(({ id }) => id),
      ids,
    );
    t.equal(second.next, null);
  });

  await t.test("a listed run is shown whole, unless the list is brief", async (t) => {
    const run = await api.run("waits", "listed");
    t.same((await api.get("/runs?script=waits&limit=1")).runs, [run]);
    const { input, result, steps, ...summary } = run;
    t.same((await api.get("/runs?script=waits&limit=1&brief=true")).runs, [summary]);
  });

  await t.test("a page of large runs ends early", async (t) => {
    const ids = [];
    for (let n = 0; n < 3; n++) ids.unshift((await api.run("bulky")).id);
    const first = await api.get("/runs?script=bulky");
    const second = await api.get(`/runs?script=bulky&before=${first.next}`);
    const idsOf = ({ runs }) => runs.map(({ id }) => id);
    t.same([idsOf(first), idsOf(second), second.next], [ids.slice(0, 2), ids.slice(2), null]);
  });

  await t.test("bad requests are refused with their cause", async (t) => {
    const start = async (body) => (await api.call("POST", "/runs", body)).body;
    t.has(await start({ script: "absent" }), { status: 404, code: "SCRIPT_NOT_FOUND" });
    t.has(await start({ script: "echo", inptu: 1 }), { status: 400 });
    t.has(await start({ script: "echo", input: "x".repeat(300_000) }), { status: 413 });
    t.match(await start({ script: "echo", input: JSON.parse("[".repeat(101) + "]".repeat(101)) }), {
      detail: /100 levels/,
    });
    for (const path of ["/runs/nonsense", "/runs/%00", `/runs/${"0".repeat(28)}`])
      t.has(await api.get(path), { status: 404 });
    for (const query of ["status=lost", "script=%00", "limit=0"])
      t.has(await api.get(`/runs?${query}`), { status: 400 });
    t.equal((await gateway.fetch("/_mik/runs")).status, 401);
  });

  await t.test("a cancelled run goes no further, until it is retried", async (t) => {
    const release = witness.hold("cancel");
    const id = await api.start("waits", "cancel");
    await api.when(id, ({ steps }) => steps.length > 0);
    t.equal((await api.call("POST", `/runs/${id}/retry`)).status, 409);
    const { body } = await api.call("POST", `/runs/${id}/cancel`);
    t.has(body, { status: "failed", error: { code: "CANCELLED" }, steps: [{ status: "interrupted" }] });
    t.equal((await api.call("POST", `/runs/${id}/cancel`)).status, 409);
    release();
    await api.call("POST", `/runs/${id}/retry`);
    t.equal((await api.ended(id)).status, "completed");
    t.equal(witness.count("cancel then"), 1);
  });

  await t.test("runs take no place from HTTP requests, and do not fail for want of one", async (t) => {
    const release = witness.hold("narrow");
    const ids = await Promise.all([1, 2, 3].map(() => api.start("narrow", "narrow")));
    await witness.seen("narrow");
    t.equal((await gateway.fetch("/script/narrow")).status, 204);
    release();
    for (const id of ids) t.has(await api.ended(id), { status: "completed", failures: 0 });
  });

  await t.test("a schedule is fired by hand, but not while it runs", async (t) => {
    const fire = () => api.call("POST", "/schedules/nightly%20report/fire");
    const release = witness.hold("report");
    const { status, body } = await fire();
    t.equal(status, 202);
    t.equal((await fire()).status, 409);
    release();
    t.has(await api.ended(body.id), { status: "completed", schedule: "nightly report" });
    t.equal((await api.call("POST", "/schedules/absent/fire")).status, 404);
  });

  await t.test("a schedule calls a module's route, and shows its next times", async (t) => {
    const { id } = (await api.call("POST", "/schedules/route/fire")).body;
    t.same((await api.ended(id)).result, { body: { a: 1 }, flavour: "mint", query: { day: "1" } });
    t.has(await api.list(`parent=${id}`), [{ event: "noted" }]);
    const [report, route] = (await api.get("/schedules")).schedules;
    t.same([report.patterns, report.next], [["0 8 * * 1-5"], []]);
    t.has(route, { module: "relay", next: ["2089-12-31T23:00:00.000Z", "2090-12-31T23:00:00.000Z"], lastRun: { id } });
  });
}

export const controlCases = { scripts, settings, run };
