import type { Log } from "../globals/log.ts";
import { withDecodedBody } from "../http/wire.ts";
import type { Operations } from "./bridge.ts";
import { encodeCall } from "./call.ts";
import { sendPayload, stringify } from "./crossing.ts";
import type { Questions } from "./questions.ts";
import type { Host } from "./types.ts";

/** The `host` of a script that runs in the gateway. */
export function createHost(
  operations: Operations,
  questions: Questions,
  log: Log,
  { env, secrets }: Pick<Host, "env" | "secrets">,
): Host {
  return {
    call: (name, options) =>
      questions.wait(() => {
        const { head, payload } = encodeCall(name, options);
        return operations.call(stringify(head), sendPayload(payload));
      }, withDecodedBody),
    log,
    env: Object.freeze(env),
    secrets: Object.freeze(secrets),
  };
}
