import t from "tap";
import { Budget, threadCpuMs } from "#gateway/sandbox/thread/budget";

const stall = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);

t.test("time off the core is not a guest's CPU time", { skip: !threadCpuMs && "no CPU clock" }, async (t) => {
  const budget = new Budget({ cpuLimitMs: 100, deadline: Number.POSITIVE_INFINITY }, () => undefined);
  budget.resume();
  stall();
  budget.pause();
  budget.resume();
  stall();
  t.ok(budget.check(), "at the end of a run, or before its first check");
  while (budget.check());
  t.equal(budget.fault.limit, "cpu");
});
