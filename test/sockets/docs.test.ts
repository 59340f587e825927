import t from "tap";
import { runExamples } from "../support/examples.ts";

t.test("the page's examples compile, pass and answer as shown", async (t) => {
  await runExamples(t, "docs/sockets.md");
});
