import { type EmitErrorCode, MAX_VALUE_BYTES } from "../../../sdk/capabilities/events.ts";
import type { HostEvents } from "../../../sdk/runtime/module/interfaces.ts";
import { isFault } from "../../core/fault.ts";
import type { Scope } from "../../sandbox/component/capability.ts";

/** Enough of an overlong name or payload crosses for the gateway to refuse it. */
export function createEvents(scope: Scope): HostEvents {
  const clip = (text: string): string => text.slice(0, MAX_VALUE_BYTES + 1);
  return {
    emit(event, payload, phase) {
      const pending = scope.call.ask("emit", { event: clip(event), payload: clip(payload), phase: phase ?? undefined });
      scope.waitFor(() => pending.answer !== undefined);
      const { answer = {} } = pending;
      return isFault(answer) ? { code: answer.code as EmitErrorCode, message: answer.detail } : undefined;
    },
  };
}
