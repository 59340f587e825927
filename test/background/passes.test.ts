/** When a script begins a step without asking. The host is a stand-in that always gives a pass. */
import t from "tap";
import { Steps } from "#sdk/runtime/steps";

function converse(t) {
  const clock = { ms: 0 };
  t.capture(Date, "now", () => clock.ms);
  const said = [];
  const tell = ({ verb, name = "" }) => said.push(`${verb} ${name}`.trim());
  async function ask(question) {
    tell(question);
    return question.verb === "begin" ? { go: {} } : { durable: true, finished: [], pass: "run" };
  }
  const steps = new Steps(ask, { tell });
  return { said, clock, step: (name) => steps.run(name, ({ idempotencyKey }) => idempotencyKey) };
}

await t.test("one step after another never asks", async (t) => {
  const { said, step } = converse(t);
  t.same([await step("a"), await step("item 1")], ["run-a", "run-item.1"]);
  t.same(said, ["history", "begun a", "finish a", "begun item 1", "finish item 1"]);
});

await t.test("a step asks after a pause, in company, or with a name that must be hashed", async (t) => {
  const { said, clock, step } = converse(t);
  await step("first");
  clock.ms += 10;
  await step("late");
  await Promise.all([step("a"), step("b")]);
  await step("é");
  t.same(
    said.filter((line) => line.startsWith("begin")),
    ["begin late", "begin a", "begin b", "begin é"],
  );
});
