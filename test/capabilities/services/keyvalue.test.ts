/** `wasi:keyvalue@0.2.0-draft2`. keyed.slow.test.ts has the draft before it. */
import t from "tap";
import { serve } from "../../support/gateway.ts";
import { redis, unlessInstalled } from "../../support/servers.ts";
import { keyvalueModule, servicesToml } from "./support.ts";

/** The same version has been published with this result of `get-many` too. */
const withOlderBatch = (world) => world.replace("tuple<string, option<list<u8>>>", "option<tuple<string, list<u8>>>");

const files = {
  "modules/kv.wasm": await keyvalueModule("keyvalue-draft2"),
  "modules/older.wasm": await keyvalueModule("keyvalue-draft2", withOlderBatch),
  "scripts/read.js": 'export default async (_, host) => ({ sum: await host.cache("cache").get("sum") })',
};

async function suite(t, cache) {
  const grants = ["modules.kv", "modules.older", "scripts.read"].map(
    (guest) => `[${guest}]\nservices = ["cache"]\ncircuit_breaker = false\nmemory_mb = 32\ncpu_ms = 20000\n`,
  );
  const gateway = await serve(t, { ...files, "mik.toml": servicesToml({ cache }) + grants.join("") });
  const run = async (name, module = "kv") => (await gateway.fetch(`/run/${module}/${name}`)).json();

  const withMissing = (missing) => [["full", "v"], missing, ["empty", ""]];
  t.strictSame(await run("many"), withMissing(["missing", null]));
  t.strictSame(await run("many", "older"), withMissing(null));
  t.strictSame(await run("count"), [2, -3]);
  t.equal(await run("list"), 1010);

  t.strictSame(await run("swaps"), {
    seen: [
      [null, "ok", null, "mine 0"],
      ["mine 0", "cas-failed", "other", "retried 1"],
      ["retried 1", "cas-failed", null, "retried 2"],
      ["retried 2", "ok", null, "mine 3"],
    ],
    emptyForAbsent: "cas-failed",
  });
  await Promise.all(Array.from({ length: 30 }, () => run("add")));
  t.strictSame(await (await gateway.fetch("/script/read")).json(), { sum: 30 }, "no swap overwrote another");
  t.match(await run("tooLarge"), { error: { tag: "store-error", val: { tag: "other", val: /1 MB/ } } });
  t.match(await run("hoard"), { status: 502, detail: /memory limit/ }, "the values that handles keep are bounded");
}

t.test("embedded", (t) => suite(t));
t.test("Redis", { skip: unlessInstalled("redis") }, async (t) => suite(t, (await redis(t)).url));
