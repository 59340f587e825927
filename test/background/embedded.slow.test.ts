import { readdirSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { serve } from "../support/gateway.ts";
import { engineSuite } from "./suite.ts";
import { manage, onEngine, scriptOf } from "./support.ts";

await t.test("the embedded engine", (t) => engineSuite(t));

await t.test("until a run is stored, there is no file", async (t) => {
  const gateway = await serve(t, {
    ...onEngine(undefined, ""),
    "scripts/a.ts": scriptOf('return host.step("a", () => 1);'),
  });
  t.equal(await (await gateway.fetch("/script/a")).json(), 1);
  t.same(await manage(gateway).get("/runs"), { runs: [], next: null });
  await gateway.close();
  t.same(readdirSync(join(gateway.dir, ".mik")), ["cache"]);
});
