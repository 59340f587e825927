/** A wait is a step that the host ends. These read what a guest asks for, and what earlier attempts have stored. */
import { MAX_VALUE_BYTES } from "../../../sdk/capabilities/events.ts";
import { readPage } from "../../../sdk/pages/page.ts";
import { PAGE_TOO_LARGE, type WaitHistory, type WaitRequest } from "../../../sdk/runtime/step-protocol.ts";
import type { CheckedWait, Step } from "./policy.ts";

export function isWait({ attempts }: Step): boolean {
  return attempts[0]?.wait !== undefined;
}

/** 0 for a step that an earlier release has stored. */
export function turnOf({ attempts }: Step): number {
  return attempts.at(-1)?.turn ?? 0;
}

/** Gives what is wrong with it, if anything is. */
export function checkWait(request: WaitRequest, hasAuth: boolean): CheckedWait | string {
  if (request.kind !== "page") return request;
  if (request.page.length > MAX_VALUE_BYTES) return PAGE_TOO_LARGE;
  try {
    const page = readPage(JSON.parse(request.page));
    if (page.scopes.length > 0 && !hasAuth)
      return "A page's scopes cannot be checked without an [auth] section in mik.toml";
    const json = JSON.stringify(page);
    return Buffer.byteLength(json) > MAX_VALUE_BYTES
      ? PAGE_TOO_LARGE
      : { kind: "page", title: page.title, json, validates: request.validates };
  } catch (thrown) {
    return (thrown as Error).message;
  }
}

/** Undefined for a run that has never waited. */
export function waitHistory(steps: Step[]): WaitHistory | undefined {
  if (!steps.some(isWait)) return undefined;
  const hasEnded = ({ status }: Step): boolean => status === "completed" || status === "failed";
  return {
    begun: steps.filter((step) => isWait(step) && !hasEnded(step)).map(({ name }) => name),
    order: steps
      .filter(hasEnded)
      .sort((a, b) => turnOf(a) - turnOf(b))
      .map((step) => [step.name, isWait(step)]),
  };
}
