import { pack, unpack } from "../../core/parcel.ts";
import { fail, type Scope } from "../../sandbox/component/capability.ts";
import type { ServiceAnswer, ServiceKind } from "./messages.ts";

/** Blocks until the service has answered. Its failure becomes the error case of the host function's `result`. */
export function askService<Result>(
  scope: Scope,
  kind: ServiceKind,
  service: string,
  method: string,
  args: unknown[],
): Result {
  const pending = scope.call.ask("service", { kind, service, method, ...pack(args) });
  scope.waitFor(() => pending.answer !== undefined);
  const answer = pending.answer as ServiceAnswer;
  return "failure" in answer ? fail(answer.failure) : unpack(answer);
}
