/** A guest that meets a limit while its SDK reads a request's body has not failed: the body was too much for it. */
import { BODY_TOO_COSTLY } from "../../../sdk/http/body.ts";
import { type Fault, guestErrorCode } from "../../core/fault.ts";
import type { ThreadJob } from "./job.ts";

/** The jobs that are reading, with the CPU time that each had used before. */
const reading = new WeakMap<ThreadJob, number>();

/**
 * Marks a job as reading its body, or as done. The guest reports this, and a lie could only keep its own breaker
 * closed.
 */
export function setReading(job: ThreadJob, isReading: boolean): void {
  if (isReading) reading.set(job, job.budget.cpuUsedMs);
  else reading.delete(job);
}

/** The fault that `job` ends with, in place of the one that stopped it. */
export function blameInput(job: ThreadJob, fault: Fault): Fault {
  const usedBeforeMs = reading.get(job);
  if (usedBeforeMs === undefined) return fault;
  // Running out of memory or of stack is the guest's error. CPU time must have gone mostly to the body.
  const isBodys =
    fault.limit === "cpu" ? usedBeforeMs < job.budget.cpuUsedMs / 2 : fault.code === guestErrorCode(job.guest.kind);
  return isBodys
    ? { code: "PAYLOAD_TOO_LARGE", detail: `${BODY_TOO_COSTLY}.`, cause: fault.cause ?? fault.detail }
    : fault;
}
