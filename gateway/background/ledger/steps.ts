import type { Step } from "../../capabilities/steps/policy.ts";
import type { Database, Statement } from "../../store/index.ts";
import { placeholders } from "../../store/sql.ts";

type StepRow = Omit<Step, "attempts"> & { run: string; attempts: string };

export async function readStepRows(database: Database, runs: string[]): Promise<StepRow[]> {
  if (runs.length === 0) return [];
  return database.read(`SELECT * FROM mik_steps WHERE run IN (${placeholders(runs.length)}) ORDER BY position`, runs);
}

/** For each of `runs`, its steps in order. */
export async function readSteps(database: Database, runs: string[]): Promise<Map<string, Step[]>> {
  const steps = new Map(runs.map((run): [string, Step[]] => [run, []]));
  for (const { run, attempts, ...step } of await readStepRows(database, runs)) {
    steps.get(run)?.push({ ...step, attempts: JSON.parse(attempts) });
  }
  return steps;
}

export function saveStep(run: string, { name, position, status, due_at, attempts, result }: Step): Statement {
  return {
    sql: `INSERT INTO mik_steps VALUES ($1, $2, $3, $4, $5, $6, $7)
      ON CONFLICT (run, name) DO UPDATE SET status = $4, due_at = $5, attempts = $6, result = $7`,
    values: [run, name, position, status, due_at, JSON.stringify(attempts), result],
  };
}
