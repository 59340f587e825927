/** A component that the release built gets the same answers from main's host interfaces as from the release's. */
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { until } from "../support/gateway.ts";
import { client } from "../support/tenants.ts";
import { answersOn } from "./answers.ts";
import { main, release, unlessReleaseBuilt } from "./builds.ts";
import { askOld, MODULE_SOURCES, oldProject, onBothEngines, post } from "./project.ts";
import { startUpstream } from "./upstream.ts";

async function checkLog(t, gateway) {
  const { requestId } = await askOld(gateway, "/log");
  const said = await until(() => {
    const lines = gateway.output.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
    const own = lines.filter((line) => line.requestId === requestId && /^said at/.test(line.msg));
    return own.some(({ level }) => level === "error") && own;
  });
  const fields = { key: "[secret]", n: 1 };
  const expected = [
    { module: "old", level: "info", msg: "said at info", fields },
    { module: "old", level: "warn", msg: "said at warn", fields },
    { module: "old", level: "error", msg: /^said at error/, stack: /modules\/old\.ts:\d+/ },
  ];
  t.match(said.slice(-3), expected, "the log has its lines, with secrets masked and stacks mapped");
}

async function checkEvents(t, gateway, mark) {
  const payloads = [{ mark, plain: true }, { mark }, { mark, rollBack: true }];
  const statuses = [];
  for (const payload of payloads) {
    statuses.push((await post(gateway, `/run/old/emit${payload.plain ? "" : "-in-transaction"}`, payload)).status);
  }
  t.strictSame(statuses, [200, 200, 409]);
  const { runs } = (await client(gateway).get("/runs?event=noted")).body;
  const inputs = runs.map(({ input }) => input).filter((input) => input.mark === mark);
  t.strictSame(inputs.reverse(), payloads.slice(0, 2), "an event is stored, unless its transaction rolls back");
  t.strictSame(await askOld(gateway, "/sql", { sql: `SELECT who FROM marks WHERE who = '${mark}'` }), [{ who: mark }]);
}

async function checkAnswers(t, build, { dir, upstream, postgresUrl }) {
  const [gateway, forbidden] = await Promise.all([build.serve(t, dir), startUpstream(t)]);
  for (const [path, answer] of Object.entries(answersOn(postgresUrl ? "postgres" : "sqlite"))) {
    const { body } = await post(gateway, `/run/old${path}`, { upstream: upstream.url, forbidden: forbidden.url });
    t.strictSame(body, answer, path);
  }
  t.strictSame(forbidden.seen, [], "the denied request was not sent");

  const sendText = (length) => post(gateway, "/run/old/length", "x".repeat(length));
  t.strictSame((await sendText(1_500_000)).body, { length: 1_500_000 }, "JSON within max_json_size_mb is parsed");
  t.equal((await sendText(2_500_000)).status, 413, "and larger JSON is refused");

  await checkLog(t, gateway);
  await checkEvents(t, gateway, build.name);
  await gateway.stop();
}

await onBothEngines(t, async (t, isClustered) => {
  const old = await oldProject(t, { isClustered, files: MODULE_SOURCES });
  for (const build of [release, main]) await t.test(`served by ${build.name}`, (t) => checkAnswers(t, build, old));
  t.ok(readFileSync(join(old.dir, "modules/old.wasm")).equals(old.wasm), "the component's bytes are unchanged");
});

await t.test("main builds over the release's component", { skip: unlessReleaseBuilt() }, async (t) => {
  const old = await oldProject(t, { files: MODULE_SOURCES });
  // With a changed source, main cannot take the component for current, and must judge by `mik:build` whose it is.
  appendFileSync(join(old.dir, "modules/old.ts"), "globalThis.isChanged = true;\n");
  await main.run(["build"], { cwd: old.dir });
  t.notOk(readFileSync(join(old.dir, "modules/old.wasm")).equals(old.wasm), "it is replaced");
  await t.test("and the old source gives the same answers", (t) => checkAnswers(t, main, old));
});
