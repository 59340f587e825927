import t from "tap";
import { runExamples } from "../support/examples.ts";

t.test("the README's examples compile, pass and answer as shown", async (t) => {
  await runExamples(t, "README.md");
});
