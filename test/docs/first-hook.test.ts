import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { MAIN } from "../support/cli.ts";
import { project, ROOT } from "../support/gateway.ts";
import { typeErrors } from "../support/types.ts";
import { follow, UNLESS_SHELL } from "./follow.ts";

await t.test("from a Node application to a customer's first hook", { skip: UNLESS_SHELL }, async (t) => {
  const cwd = project(t);
  mkdirSync(join(cwd, "node_modules/.bin"), { recursive: true });
  symlinkSync(ROOT, join(cwd, "node_modules/mik-sdk"));
  writeFileSync(join(cwd, "node_modules/.bin/mik"), `#!/bin/sh\nexec node "${MAIN}" "$@"`, { mode: 0o755 });
  writeFileSync(join(cwd, "package.json"), "{}");

  await follow(t, "docs/first-hook.md", {
    cwd,
    onSave(path, code) {
      if (code.includes("Hook<")) t.equal(typeErrors(cwd, [path, "acme/mik-env.d.ts"]), "", "the customer's types fit");
    },
  });
});
