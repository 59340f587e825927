import type { Breaker } from "../api/types.ts";

/** Puts a breaker's caller, such as `acme (hooks)`, into words. Undefined for the platform's requests. */
function partyOf(caller: string | null): string | undefined {
  const [, tenant, purpose] = /^(.*?) ?(?:\((hooks|background)\))?$/.exec(caller ?? "") ?? [];
  if (!purpose) return tenant || undefined;
  return `the ${purpose === "hooks" ? "hooks" : "background runs"} of ${tenant || "the platform"}`;
}

export function describeBreaker({ module, caller, state }: Breaker): { title: string; effect: string } {
  const party = partyOf(caller);
  const title = `The circuit breaker of ${module} is ${state}${party ? ` for ${party}` : ""}`;
  if (state !== "open") return { title, effect: "The next call is a trial, which closes it or opens it again." };
  const effect =
    module.startsWith("script:") && caller?.endsWith(" (hooks)")
      ? "Too many calls failed, so the script is skipped until it is tried again. The default answers, unless the hook is set to fail."
      : "Too many calls failed, so new ones are refused with 503 until it tries the module again.";
  return { title, effect };
}
