import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { MAIN, mik } from "../support/cli.ts";
import { project, serve, serveProject, until } from "../support/gateway.ts";
import { ADMIN_TOKEN, answering, createTenant } from "../support/tenants.ts";

const gateway = await serve(
  t,
  {
    ".env": `MIK_SECRETS_KEY=${"ab".repeat(32)}`,
    "mik.toml": `
      hooks.discount = { timeout_ms = 5000 }
      events = { placed = { tenants = true }, paid = { tenants = true } }
      tenants = { max_schedules = 1 }`,
    "scripts/discount.ts": `import { script, z } from "mik-sdk";
      export default script({ body: z.object({ cents: z.int() }) }, () => ({ percent: 0 }));`,
  },
  { adminToken: ADMIN_TOKEN },
);
const acme = await createTenant(gateway, "acme");
const PLATFORM_TYPES = "// Written by `mik build` from mik.toml\n";
const cwd = project(t, {
  "discount.ts": "export default (req) => ({ percent: req.body.cents / 100 });",
  "hello.ts": answering(2),
  "order.json": Buffer.from('\ufeff{ "cents": 700 }\r\n', "utf16le"),
  "utf16.txt": Buffer.from("\ufeffpäss\r\n", "utf16le"),
  "lines.txt": "\ufeffa\r\nb\n\n",
  "latin1.txt": Buffer.from("päss", "latin1"),
  "scripts/mik-env.d.ts": PLATFORM_TYPES,
});
const env = { MIK_URL: gateway.url, MIK_TOKEN: acme.token };
const run = (...args) => mik(args, { cwd, env });
const asAdmin = (...args) => mik(args, { cwd, env: { ...env, MIK_TOKEN: ADMIN_TOKEN } });
const printed = async (...args) => (await run(...args)).stdout;

await acme.deploy("reveal", "export default (req, host) => ({ ...host.secrets });");
const revealed = async () => (await acme.run("reveal")).body;

await t.test("secrets come from a pipe, a file or an argument", async (t) => {
  const set = (...args) => run("tenant", "secret", "set", ...args);
  const piped = { cwd, env, before: "exec <<END\npiped\nEND\n:" };
  const results = await Promise.all([
    mik(["tenant", "secret", "set", "PIPED"], piped),
    set("WIDE", "--from-file", "utf16.txt"),
    set("LINES", "--from-file", "lines.txt"),
    set("GIVEN", "given"),
    set("LATIN", "--from-file", "latin1.txt"),
    set("PAIR=hush"),
  ]);
  t.match(results, [
    { code: 0, stderr: /^Set PIPED\n$/ },
    { code: 0, stderr: /^Set WIDE\n$/ },
    { code: 0, stderr: /white space.*\n.*carriage returns/ },
    { code: 0 },
    { code: 1, stderr: /latin1\.txt is not text in UTF-8 or UTF-16/ },
    { code: 1, stderr: /name must be/ },
  ]);
  t.strictSame(await revealed(), { GIVEN: "given", LINES: "a\r\nb\n", PIPED: "piped", WIDE: "päss" });
  t.notMatch(JSON.stringify([results, gateway.logs]), "hush");

  t.match(await run("tenant", "secret", "delete", "LINES"), { code: 0 });
  t.equal(await printed("tenant", "secret", "list"), "GIVEN\nPIPED\nWIDE\n");
});

const skip = process.platform !== "linux" && "needs the script command of util-linux";
await t.test("a terminal does not show a secret, and a paste is not cut to its first line", { skip }, async (t) => {
  async function typing(name, keys) {
    const command = `env -u NODE_OPTIONS "${process.execPath}" "${MAIN}" tenant secret set ${name}`;
    const child = spawn("script", ["-qec", command, "/dev/null"], { cwd, env: { ...process.env, ...env } });
    t.teardown(() => child.kill());
    const closed = once(child, "close");
    let screen = "";
    child.stdout.on("data", (text) => {
      screen += text;
    });
    await until(() => screen.includes("(hidden)"));
    child.stdin.write(keys);
    return { code: (await closed)[0], screen };
  }
  const [typed, pasted, stopped] = await Promise.all([
    typing("TYPED", "husx\u007fh\r"),
    typing("PASTED", "hush\rhush"),
    typing("STOPPED", "hush\u0003"),
  ]);
  t.match([typed, pasted, stopped], [{ code: 0 }, { code: 1, screen: /takes one line/ }, { code: 1 }]);
  t.notMatch(typed.screen + pasted.screen + stopped.screen, "hus");
  t.strictSame(await revealed(), { GIVEN: "given", PIPED: "piped", TYPED: "hush", WIDE: "päss" });
});

await t.test("mik types replaces only its own file", async (t) => {
  const types = (await acme.get("/types")).body;
  const read = (file) => readFileSync(join(cwd, file), "utf8");
  t.match(await Promise.all([run("types"), run("types", "--out", "scripts"), run("types", "--out", "hello.ts")]), [
    { code: 0 },
    { code: 1, stderr: /from `mik build`.*--force/ },
    { code: 1, stderr: /not written by/ },
  ]);
  t.strictSame(["mik-env.d.ts", "scripts/mik-env.d.ts", "hello.ts"].map(read), [types, PLATFORM_TYPES, answering(2)]);
  const again = await Promise.all([run("types"), run("types", "--out", "-"), run("types", "-o", "scripts", "--force")]);
  t.match(again, [{ code: 0 }, { code: 0 }, { code: 0 }]);
  t.strictSame([again[1].stdout, read("scripts/mik-env.d.ts")], [types, types]);
});

await t.test("a hook is deployed with no URL, and called", async (t) => {
  t.equal(await printed("deploy", "discount.ts"), "discount: version 1 is live, as a hook\n");
  const hook = (input) => run("tenant", "hook", "discount", "--input", input);
  t.match(await Promise.all([hook("@order.json"), hook("{}"), hook("{cents:1}")]), [
    { code: 0, stdout: '{"percent":7}\n', stderr: "200 from the tenant's script" },
    { code: 1, stdout: /"cents"/, stderr: "400 from the platform's default" },
    { code: 1, stderr: /The input is not JSON/ },
  ]);
});

await t.test("settings that are not named stay as they are", async (t) => {
  await acme.deploy("hello", answering(1));
  const change = (...args) => printed("tenant", "settings", "hello", ...args);
  const settings = async () => (await acme.get("/scripts/hello/settings")).body;
  const all = ["--cron", "every day at 3am", "--timezone", "Asia/Tokyo", "--events", "placed,paid"];
  t.match(await change(...all), /^public\tyes\ncron\tevery day at 3am\n.*\nevents\tplaced, paid\nnext run\t.*T18:00/);
  const before = await settings();
  await change("--no-public");
  t.strictSame(await settings(), { ...before, public: false });
  t.match(
    await printed("tenant", "scripts"),
    /\tlive\thook\n.*\tlive\tno URL\tcron "every day at 3am" in Asia\/Tokyo, .*paid\n/,
  );
  await change("--no-cron", "--no-events");
  t.strictSame(await settings(), { public: false, cron: null, timezone: "Asia/Tokyo", events: [], nextRunAt: null });
});

await t.test("a canary is deployed, watched, promoted and ended", async (t) => {
  t.equal(
    await printed("deploy", "hello.ts", "--weight", "0"),
    "hello: version 2 takes 0% of the calls, with no URL\n",
  );
  await acme.send("PUT", "/scripts/hello/settings", { public: true });
  t.strictSame((await acme.run("hello")).body, { value: 1 });
  t.equal(await printed("promote", "hello", "--weight", "25%"), "hello: version 2 takes 25% of the calls\n");
  const [versions, scripts, fraction] = await Promise.all([
    printed("tenant", "versions", "hello"),
    printed("tenant", "scripts"),
    run("promote", "hello", "--weight", "0.5"),
  ]);
  t.match(
    versions,
    /bytes\tcanary\t25%\t0 calls\t0 errors\n.*\tlive\t75%\t1 call\t0 errors\tmean [\d.]+ ms\tp95 [\d.]+ ms\n$/,
  );
  t.match(scripts, "\tlive\tcanary: version 2 at 25%\n");
  t.match(fraction, { code: 1, stderr: /whole number from 0 to 100/ });
  t.match(await run("rollback", "hello"), { stdout: "version 1 is live", stderr: "The canary, version 2, has ended" });

  await acme.send("PUT", "/scripts/hello?weight=1", answering(3));
  t.equal(await printed("promote", "hello"), "hello: version 3 is live\n");
  t.strictSame((await acme.run("hello")).body, { value: 3 });
});

await t.test("limits are set, shown and unset, and usage adds up", async (t) => {
  const limits = async () => (await acme.get("")).body.limits;
  const pairs = ["max_schedules=3", "rate_limit=900/min", "http_allowed=[a.example,b.example]", "script_http_allowed="];
  t.match(await asAdmin("tenant", "limits", "acme", ...pairs), { code: 0 });
  const kept = { rate_limit: "900/min", http_allowed: ["a.example", "b.example"], script_http_allowed: [] };
  t.strictSame(await limits(), { ...kept, max_schedules: 3 });
  await asAdmin("tenant", "limits", "-t", "acme", "--unset", "max_schedules");
  const [shown, own, empty, usage, none] = await Promise.all([
    printed("tenant", "limits"),
    run("tenant", "limits", "max_kv_mb=99"),
    asAdmin("tenant", "limits", "acme", "rate_limit="),
    printed("tenant", "usage"),
    asAdmin("tenant", "usage", "acme", "--from", "2020-01-01", "--to", "2020-01-31"),
  ]);
  t.match(shown, /^max_schedules = 1\n[\s\S]*^rate_limit = "900\/min" {2}# set for this tenant$/m);
  t.match(
    [own, empty],
    [
      { code: 1, stderr: /403/ },
      { code: 1, stderr: /--unset rate_limit/ },
    ],
  );
  t.strictSame(await limits(), kept);
  t.match(
    usage,
    new RegExp(`^\\d{4}-.*\\ntotal\\t${skip ? 3 : 4} requests\\t1 hook\\t0 runs\\t\\d+ ms of CPU\\n$`, "s"),
  );
  t.match(none, { code: 0, stdout: /^$/, stderr: /Nothing was used/ });
});

await t.test("after a key is lost, rekey discards secrets only when it is told to", async (t) => {
  await gateway.close();
  gateway.write(".env", `MIK_SECRETS_KEY=${"cd".repeat(32)}`);
  const { url } = await serveProject(t, gateway.dir, { adminToken: ADMIN_TOKEN });
  const rekey = (...args) => asAdmin("tenant", "secret", "rekey", "--url", url, ...args);
  t.match(await rekey(), { code: 1, stderr: /MIK_SECRETS_KEY.*409/ });
  t.equal((await rekey("--discard")).stdout, `0 secrets encrypted anew, ${skip ? 3 : 4} discarded\n`);
});
