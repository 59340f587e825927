import { join } from "node:path";
import t from "tap";
import { checkout, follow, UNLESS_SHELL } from "./follow.ts";

await t.test("from an empty folder to a tested script, module and route", { skip: UNLESS_SHELL }, async (t) => {
  const cwd = checkout(t);
  await follow(t, "docs/tutorial.md", { cwd, root: join(cwd, "../shop") });
});
