import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { ROOT } from "../support/gateway.ts";

t.test("every promise in the threat model names a test that exists", async (t) => {
  const page = readFileSync(join(ROOT, "docs/threat-model.md"), "utf8");
  const promises = [...page.matchAll(/^\| (.+) \| `(.+)` \| (.+) \|$/gm)];
  t.ok(promises.length > 0);
  for (const [, promise, file, name] of promises) {
    // A suite that runs on both engines has its cases in files of their own.
    const path = [".test.ts", ".slow.test.ts", ".ts"]
      .map((ending) => join(ROOT, "test", file + ending))
      .find(existsSync);
    const lines = readFileSync(path, "utf8").split("\n");
    t.ok(
      lines.some((line) => line.includes("t.test(") && line.includes(name)),
      promise,
    );
  }
});
