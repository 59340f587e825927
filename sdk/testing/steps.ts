import type { AskAboutStep, StepAnswer, StepFailure, StepQuestion } from "../capabilities/steps.ts";
import type { AnyBody } from "../http/body.ts";
import { Steps } from "../runtime/steps.ts";
import type { Host } from "../runtime/types.ts";

export interface RecordedStep {
  name: string;
  status: "running" | "completed" | "failed";
  /** How often it was tried. 0 for a step that was replayed. */
  attempts: number;
  result?: AnyBody;
  /** Of the last attempt that failed. */
  error?: Omit<StepFailure, "stack">;
}

export interface TestStepOptions {
  /** For each step's name, how many of its attempts fail without running its function. `Infinity` for all. */
  failSteps?: Record<string, number>;
  /** The `steps` of an earlier host. Those that completed give their results, and do not run. */
  replay?: readonly RecordedStep[];
}

/** `host.step` as the gateway has it, but with no wait between attempts. */
export function createTestSteps({ failSteps = {}, replay = [] }: TestStepOptions): {
  step: Host["step"];
  steps: RecordedStep[];
} {
  const completed = new Map(replay.filter(({ status }) => status === "completed").map((step) => [step.name, step]));
  const steps: RecordedStep[] = [];
  const byName = new Map<string, RecordedStep>();

  function recordOf(name: string): RecordedStep {
    const known = byName.get(name);
    if (known) return known;
    const record: RecordedStep = { name, status: "running", ...completed.get(name), attempts: 0 };
    byName.set(name, record);
    steps.push(record);
    return record;
  }

  function answer(question: StepQuestion): StepAnswer {
    if (!("name" in question)) {
      const finished = [...completed.values()].map(({ name, result }) => [name, JSON.stringify(result) ?? ""]);
      return { durable: false, finished };
    }
    const record = recordOf(question.name);
    if (question.verb === "begin") {
      if (record.status === "failed") return { spent: record.error };
      return { go: { idempotencyKey: `test-run:${record.name}`, attempt: ++record.attempts } };
    }
    if (question.verb === "finish") {
      record.status = "completed";
      if (question.result !== "") record.result = JSON.parse(question.result);
    } else if (question.verb === "fail") {
      const { name, message, code } = question.failure;
      record.error = code === undefined ? { name, message } : { name, message, code };
      if (record.attempts > (question.retries ?? 0)) record.status = "failed";
    }
    return {};
  }

  const runner = new Steps((async (question: StepQuestion) => answer(question)) as AskAboutStep);
  const step = (...[name, fn, options]: Parameters<Steps["run"]>): Promise<unknown> => {
    recordOf(name);
    const failures = Object.hasOwn(failSteps, name) ? (failSteps[name] as number) : 0;
    const failing: typeof fn = (context) => {
      if (context.attempt <= failures) throw new Error(`The test failed the step "${name}".`);
      return fn(context);
    };
    return runner.run(name, failures > 0 ? failing : fn, options);
  };
  return { step: step as Host["step"], steps };
}
