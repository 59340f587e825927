import type { Fault } from "../../core/fault.ts";

/** A script can be refused without end, and an uncaught refusal is nearly always a recent one. */
const MAX_KEPT_REFUSALS = 128;

/** The faults that the host really gave a run, by question, so that a script cannot pass off its own as one. */
export type Refusals = Map<number, Fault>;

export function keepRefusal(refusals: Refusals, question: number, fault: Fault): void {
  refusals.set(question, fault);
  const [oldest] = refusals.keys();
  if (refusals.size > MAX_KEPT_REFUSALS) refusals.delete(oldest as number);
}

/** What the script's own caller gets when the refusal of `question` goes uncaught. */
export function uncaughtRefusal(refusals: Refusals, question: unknown): Fault | undefined {
  const fault = refusals.get(question as number);
  return fault && { ...fault, status: fault.code === "MODULE_NOT_FOUND" ? 502 : fault.status, relayed: true };
}
