import { join } from "node:path";
import { Writable } from "node:stream";
import { Validator } from "@seriousme/openapi-schema-validator";
import t from "tap";
import { mergeDocuments } from "#gateway/admin/openapi";
import { describeGuests } from "#gateway/compile/openapi/describe";
import { loadConfig } from "#gateway/config/index";
import { openGuests } from "#gateway/guests";
import { createLog } from "#gateway/telemetry/log";
import { helloComponent } from "../../support/components.ts";
import { runExamples } from "../../support/examples.ts";

t.test("the guide's examples run, and are described beside scripts and foreign components", async (t) => {
  const hello = await helloComponent();
  const { dir } = await runExamples(t, "docs/modules.md", {
    "notes.txt": "Buy tea.\n",
    ".env": `RATES_KEY=key\nJWT_SECRET=${"s".repeat(32)}`,
    "modules/foreign.wasm": hello,
    "modules/foreign.openapi.json": '{"openapi":"3.1.0","paths":{"/":{"get":{"summary":"Hello"}}}}',
    "modules/misdescribed.wasm": hello,
    "modules/misdescribed.openapi.json": "{",
    "scripts/plain.ts": "export default () => 1;",
    "scripts/typed.ts": 'import { script, z } from "mik-sdk"; export default script({ body: z.int() }, () => 1);',
  });

  const log = await createLog(new Writable({ write: (_line, _encoding, done) => done() }));
  const { modules, scripts, invoker, close } = await openGuests(await loadConfig(join(dir, "mik.toml")), log);
  t.teardown(close);
  await Promise.all([modules.refresh(), scripts.refresh()]);
  const guests = await describeGuests([...modules.all(), ...scripts.all()], invoker);
  const faults = guests.flatMap(({ fault }) => fault ?? []);
  t.equal(faults.length, 1);
  t.match(faults[0], /misdescribed\.openapi\.json is not valid JSON/);

  const document = JSON.parse(JSON.stringify(mergeDocuments(guests)));
  t.has(document.paths, {
    "/run/users/{id}": { get: { summary: "Get a user" } },
    "/run/foreign": { get: { summary: "Hello" } },
    "/script/typed": { post: { requestBody: { required: true } } },
  });
  t.strictSame(await new Validator().validate(document), { valid: true });
});
