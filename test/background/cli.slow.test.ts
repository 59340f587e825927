import t from "tap";
import { mik } from "../support/cli.ts";
import { project, serve } from "../support/gateway.ts";
import { createTenant } from "../support/tenants.ts";
import { manage, onEngine, scriptOf } from "./support.ts";

const schedule = (name, cron) =>
  `[[schedules]]\nname = "${name}"\nscript = "report"\ncron = "${cron}"\ntimezone = "Europe/Berlin"\n`;
const report = scriptOf(
  `return host.step("count", () => { if (req.body?.fail) throw new Error("no\\nstock"); return req.body; });`,
);

t.test("mik check refuses a bad cron at its line, and prints the next times of a good one", async (t) => {
  const crons = ["every 5 hours", "0 9am * * *", "0 0 30 2 *", "every weekday at 8am"];
  const cwd = project(t, {
    "mik.toml": crons.map((cron, n) => schedule(`s${n}`, cron)).join(""),
    "scripts/report.ts": report,
  });
  const { code, stdout } = await mik(["check"], { cwd });
  t.equal(code, 1);
  t.match(stdout, /mik\.toml:4:\d+: every 5 hours does not divide a day/);
  t.match(stdout, /mik\.toml:9:\d+: "9am" is not valid in the hours field/);
  t.match(stdout, /mik\.toml:14:\d+: "0 0 30 2 \*" never fires/);
  t.match(stdout, /Schedule "s3": 0 8 \* \* 1-5 in Europe\/Berlin(\n {2}\w+day.* 08:00:00 CES?T){3}\n/);
});

t.test("mik runs", async (t) => {
  const files = { ...onEngine(undefined, schedule("nightly", "@yearly")), "scripts/report.ts": report };
  const gateway = await serve(t, { ...files, "input.json": Buffer.from('\ufeff{"fail":true}\r\n', "utf16le") });
  const runs = (...args) => mik(["runs", ...args, "--url", gateway.url], { cwd: gateway.dir });

  const failed = await runs("start", "report", "--input", "@input.json", "--wait");
  t.equal(failed.code, 1);
  t.match(failed.stdout, /step "count": failed\n {4}attempt 1 at .* ms: "no\\nstock"\n/);
  const [id] = failed.stdout.split("\t");
  const [listed, inspected, cancelled, fired] = await Promise.all([
    runs("list", "--status", "failed"),
    runs("inspect", id, "--json"),
    runs("cancel", id),
    runs("fire", "nightly", "--wait"),
  ]);
  t.match(listed.stdout, new RegExp(`^${id}\tfailed\treport\tby hand\t\\S+\n$`));
  t.has(JSON.parse(inspected.stdout), { id, input: { fail: true } });
  t.match(cancelled, { code: 1, stderr: "The run has ended already." });
  t.match(fired, { code: 0, stdout: "completed\treport\tschedule nightly" });
  const [retried, schedules] = await Promise.all([runs("retry", id), runs("schedules")]);
  t.equal(retried.stdout, `${id}\n`);
  t.match(schedules.stdout, /^nightly\t@yearly \(Europe\/Berlin\)\tnext \S+\tlast completed/);
});

t.test("mik runs, for runs that wait", async (t) => {
  const source = `import { script, ui } from "mik-sdk/module";
    export default script(async (req, host) => {
      await host.step("hold", () => 1, { undo: () => {} });
      return Promise.all([
        host.sleep("nap", "3d"),
        host.waitFor("paid", { key: "pay/1" }),
        host.waitFor("sent", { key: "sent" }),
        host.page("ask", { title: "Go\\non?", content: [ui.input.boolean("sure")] }),
      ]);
    });`;
  const gateway = await serve(t, { ...onEngine(undefined, ""), "scripts/wait.ts": source });
  const api = manage(gateway);
  const runs = async (...args) => (await mik(["runs", ...args, "--url", gateway.url], { cwd: gateway.dir })).stdout;
  const isOpen = (run) => run.status === "waiting" && run.page;
  await (await createTenant(gateway, "acme")).deploy("wait", source);
  const theirs = (await api.call("POST", "/tenants/acme/runs", { script: "wait" })).body.id;

  const id = (await runs("start", "wait", "--id", "order-1", "--delay", "86400000")).trim();
  t.equal(await api.start("wait", null, { id: "order-1" }), id);
  const cancelled = await api.start("wait");
  await Promise.all([api.when(cancelled, isOpen), api.when(theirs, isOpen)]);
  await api.call("POST", `/runs/${cancelled}/cancel`);
  await api.ended(cancelled);

  const [listed, pages] = await Promise.all([runs("list"), runs("pages", "--tenant", "acme")]);
  t.match(listed, new RegExp(`^${id}\twaiting\twait\tby hand\t\\S+\tdelay until \\S+$`, "m"));
  t.match(listed, new RegExp(`^${cancelled}\tfailed\t.*\tundo completed$`, "m"));
  t.match(listed, /\tsleep "nap" until \S+, signal "pay\/1", signal "sent", page "ask"$/m);
  t.match(pages, new RegExp(`^${theirs}\tacme/wait\t"ask"\t"Go\\\\non\\?"\t\\S+\t${gateway.url}/_mik/page\\S+\n$`));

  await api.call("POST", `/tenants/acme/runs/${theirs}/pages/ask`, { values: { sure: true } });
  await Promise.all([
    runs("wake", id),
    runs("wake", theirs, "nap", "--tenant", "acme"),
    runs("signal", "pay/1", "--payload", '"by card"', "--tenant", "acme"),
    runs("signal", "sent", "--payload", "[1]", "--run", theirs),
  ]);
  t.same((await api.ended(theirs)).result, [null, "by card", [1], { action: "submit", values: { sure: true } }]);
  const { page } = await api.when(id, isOpen);
  const [open, ended] = await Promise.all([runs("inspect", id), runs("inspect", theirs)]);
  t.match(open, `  page "ask": waiting\n    "Go\\non?" is open at ${page.url}\n`);
  t.match(ended, /page "ask": completed with .*\n {4}submitted at \S+ with the admin's token, from 127\.0\.0\.1\n/);
});

t.test("an input file that cannot be read is a message, and no stack", async (t) => {
  const { code, stderr } = await mik(["runs", "start", "report", "--input", "@."], { cwd: t.testdir() });
  t.equal(code, 1);
  t.match(stderr, /^\. cannot be read: .*\n$/);
});
