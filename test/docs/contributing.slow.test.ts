import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { appendFileSync, cpSync, existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import t from "tap";
import { mik, startMik } from "../support/cli.ts";
import { project, ROOT } from "../support/gateway.ts";

const page = readFileSync(join(ROOT, "CONTRIBUTING.md"), "utf8");

await t.test("every path in the diagram exists", async (t) => {
  const paths = /```text\n(.*?)```/s.exec(page)[1].match(/\w+\/[\w/.]*/g);
  t.ok(paths.length > 10);
  t.strictSame(
    paths.filter((path) => !existsSync(join(ROOT, path.startsWith("sdk/") ? "" : "gateway", path))),
    [],
  );
});

await t.test("the capability that it adds works in a script, a module and the test host", async (t) => {
  const copy = project(t);
  const parts = [
    "gateway",
    "sdk",
    "console",
    "tools",
    "wit",
    "dist",
    "package.json",
    "tsconfig.json",
    "tsconfig.build.json",
  ];
  for (const part of parts) cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"), "junction");
  const blocks = [...page.matchAll(/^```ts\n\/\/ (\S+)\n(.*?)^```$/gms)];
  t.equal(blocks.length, 3, "it touches three files");
  for (const [, path, code] of blocks) {
    mkdirSync(dirname(join(copy, path)), { recursive: true });
    appendFileSync(join(copy, path), code);
  }
  const run = (...args) =>
    promisify(execFile)(process.execPath, args, { cwd: copy, env: { ...process.env, NODE_OPTIONS: "" } });
  await run("node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json");
  await run("tools/bundle.js");

  const source =
    'export default async (req, host) => [await host.hash("é"), await host.hash("x".repeat(1e5)).catch((e) => e.code)];';
  const options = {
    cwd: project(t, { "scripts/a.ts": source, "modules/a.ts": source }),
    program: join(copy, "dist/gateway/cli/main.js"),
  };
  t.has(await mik(["build"], options), { code: 0 });
  const gateway = await startMik(t, ["run", "--port", "0", "--host", "127.0.0.1"], options);
  const expected = [createHash("sha256").update("é").digest("hex"), "PAYLOAD_TOO_LARGE"];
  for (const path of ["/script/a", "/run/a"]) t.strictSame(await (await gateway.fetch(path)).json(), expected, path);

  const { createTestHost } = await import(pathToFileURL(join(copy, "dist/sdk/testing/index.js")).href);
  const host = createTestHost({}, { digest: "abc" });
  t.strictSame([await host.hash("é"), host.hashed], ["abc", ["é"]]);
});
