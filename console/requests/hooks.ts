/** Reads the calls below a hook: the tenant's script, any checks of the contract, and the platform's default. */
import type { Span, TraceView } from "../api/types.ts";
import type { Call } from "./tree.ts";

export type HookRole = "tenant's" | "default" | "contract check";

/** A hook that fails ends with the fault that its caller gets. Its own error line tells that the tenant's script was why. */
export function markFailedHooks({ spans, lines }: TraceView): Span[] {
  const erred = new Set(lines.filter(({ level }) => level === "error").map(({ span }) => span));
  return spans.map((span, at) => (span.kind === "hook" && erred.has(at) ? { ...span, code: "HOOK_FAILED" } : span));
}

/** Whether the default answered in place of a tenant's script that had failed. */
export function isFallback({ span }: Call): boolean {
  return span.code === "HOOK_FALLBACK";
}

function isCheck({ span }: Call): boolean {
  return span.detail?.includes("/(check of the ") ?? false;
}

/** Both scripts have the hook's name, so only their order tells them apart. One that ran alone could be either. */
export function roleOf(call: Call): HookRole | undefined {
  const hook = call.parent;
  if (hook?.span.kind !== "hook") return undefined;
  if (isCheck(call)) return "contract check";
  const scripts = hook.children.filter((child) => !isCheck(child));
  if (scripts.length > 1 || isFallback(hook)) return call === scripts.at(-1) ? "default" : "tenant's";
  return hook.span.code === "HOOK_FAILED" ? "tenant's" : undefined;
}
