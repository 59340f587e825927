import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { ROOT } from "../support/gateway.ts";

t.test("every promise in the threat model names a test that exists", async (t) => {
  const page = readFileSync(join(ROOT, "docs/threat-model.md"), "utf8");
  const promises = [...page.matchAll(/^\| (.+) \| `(.+)` \| (.+) \|$/gm)];
  t.ok(promises.length > 0);
  for (const [, promise, file, name] of promises) {
    const lines = readFileSync(join(ROOT, "test", `${file}.test.ts`), "utf8").split("\n");
    t.ok(
      lines.some((line) => line.includes("t.test(") && line.includes(name)),
      promise,
    );
  }
});
