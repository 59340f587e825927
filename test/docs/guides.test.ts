import t from "tap";
import { runExamples } from "../support/examples.ts";

/** Several more pages are run beside the tests of their subject. */
const PAGES = ["scripts", "services", "background", "hooks", "limits", "auth", "testing"];

for (const page of PAGES) {
  await t.test(`the examples of ${page}.md compile, pass and answer as shown`, async (t) => {
    await runExamples(t, `docs/${page}.md`, { ".env": `JWT_SECRET=${"s".repeat(32)}` });
  });
}
