import type { Database, Statement } from "../../store/index.ts";
import type { Step } from "./rows.ts";

export async function readSteps(database: Database, run: string): Promise<Step[]> {
  const rows = await database.read<Omit<Step, "attempts"> & { attempts: string }>(
    "SELECT name, position, status, due_at, attempts, result FROM mik_steps WHERE run = $1 ORDER BY position",
    [run],
  );
  return rows.map((row) => ({ ...row, attempts: JSON.parse(row.attempts) }));
}

export function saveStep(run: string, { name, position, status, due_at, attempts, result }: Step): Statement {
  return {
    sql: `INSERT INTO mik_steps VALUES ($1, $2, $3, $4, $5, $6, $7)
      ON CONFLICT (run, name) DO UPDATE SET status = $4, due_at = $5, attempts = $6, result = $7`,
    values: [run, name, position, status, due_at, JSON.stringify(attempts), result],
  };
}
