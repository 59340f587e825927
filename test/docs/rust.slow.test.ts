import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import t from "tap";
import { ROOT } from "../support/gateway.ts";
import { checkout, follow, UNLESS_SHELL } from "./follow.ts";

const CARGO = join(ROOT, ".mik/tools/rust/bin");
const skip = UNLESS_SHELL || (!existsSync(CARGO) && process.env.CI !== "true" && "needs cargo: run .ci/toolchains");

await t.test("from mik new --lang rust to a module with a database", { skip }, async (t) => {
  const cwd = checkout(t);
  const env = { PATH: CARGO + delimiter + process.env.PATH };
  await follow(t, "docs/rust.md", { cwd, root: join(cwd, "../hello"), env });
});
