/** Ending a wait from outside its run: by waking it, by a signal meant for it alone, or with a page's submission. */
import type { Fault } from "../../core/fault.ts";
import type { EngineParts } from "../parts.ts";
import { type Run, tablesOf } from "../store/run.ts";
import { hashKey, IS_OPEN, positionsOf, readWaits, type WaitSummary, wakeRun } from "./store.ts";

const OVER: Fault = { code: "CONFLICT", detail: "The wait is over already." };

interface Answer {
  /** The wait's result, as JSON. Without one it ends as it would at its time. */
  result?: string;
  /** Who gives it. */
  by?: object;
}

/** Only the first answer counts: false for any other. The run takes it when it next looks. */
export async function answerWait(
  parts: EngineParts,
  run: Run,
  waits: WaitSummary[],
  { result, by }: Answer,
): Promise<boolean> {
  const tables = tablesOf(run);
  const time = await parts.readClock();
  const sql = `UPDATE ${tables.waits} SET answered_at = $2, answered_by = $3, answer = $4, page = NULL
    WHERE run = $1 AND position IN (${positionsOf(waits)}) AND ${IS_OPEN} AND due_at > $2`;
  const values = [run.id, time, by ? JSON.stringify(by) : null, result ?? null];
  if ((await parts.database.write([wakeRun(tables, run.id), { sql, values, orElse: "over" }])) === "over") return false;
  parts.waker.nudge();
  return true;
}

/** Ends a run's delay or its sleeps. With `name`, it ends that sleep, or has that wait for a signal time out. */
export async function wakeByHand(parts: EngineParts, run: Run, name?: string): Promise<Fault | undefined> {
  if (name === undefined && run.status === "waiting" && run.attempt === 0) {
    await parts.database.write([wakeRun(tablesOf(run), run.id)]);
    return void parts.waker.nudge();
  }
  const open = await readWaits(parts.database, [run], IS_OPEN);
  const waits = open.filter((wait) => (name === undefined ? wait.kind === "sleep" : wait.name === name));
  if (waits.some(({ kind }) => kind === "page"))
    return { code: "CONFLICT", detail: "A page ends only when it is submitted." };
  if (waits.length > 0) return (await answerWait(parts, run, waits, {})) ? undefined : OVER;
  if (name !== undefined) return { code: "CONFLICT", detail: "The run has no open wait of that name." };
  const hint = open.some(({ kind }) => kind === "signal") ? " Signal it, or name the wait that is to time out." : "";
  return { code: "CONFLICT", detail: `The run is not sleeping.${hint}` };
}

/** Sends a signal to one run. Other runs that wait for the key do not get it, and it is not kept. */
export async function signalRun(
  parts: EngineParts,
  run: Run,
  key: string,
  payload: string,
): Promise<Fault | undefined> {
  const hash = hashKey(run.tenant_uid ?? "", key);
  // An operator knows a key with a secret in it only by its masked label.
  const isMeant = (wait: WaitSummary): boolean => wait.kind === "signal" && (wait.key === hash || wait.label === key);
  const wait = (await readWaits(parts.database, [run], IS_OPEN)).findLast(isMeant);
  if (!wait) return { code: "CONFLICT", detail: "The run does not wait for a signal with that key." };
  return (await answerWait(parts, run, [wait], { result: payload })) ? undefined : OVER;
}
