import { encodeCall } from "../capabilities/call.ts";
import { EmitError, encodeEmission, ownMistakes } from "../capabilities/events.ts";
import type { Log } from "../capabilities/log.ts";
import { withDecodedBody } from "../http/wire.ts";
import type { Operations } from "./bridge.ts";
import { CallError } from "./call-error.ts";
import type { Questions } from "./channel.ts";
import { sendPayload, stringify } from "./crossing.ts";
import { Steps } from "./steps.ts";
import type { Host } from "./types.ts";

export function createSteps(operations: Operations, questions: Questions): Steps {
  const send = (question: object): number => operations.step(stringify(question));
  const read = (answer: never): never => answer;
  return new Steps((question) => questions.wait(() => send(question), read, CallError), send);
}

/** The `host` of a script that runs in the gateway. */
export function createHost(
  operations: Operations,
  questions: Questions,
  steps: Steps,
  log: Log,
  { env, secrets }: Pick<Host, "env" | "secrets">,
): Host {
  return {
    call: (name, options) =>
      questions.wait(
        () => {
          const { head, payload } = encodeCall(name, options);
          return operations.call(stringify(head), sendPayload(payload));
        },
        withDecodedBody,
        CallError,
      ),
    emit: (name, value) =>
      questions
        .wait(
          () => {
            const { event, payload } = encodeEmission(name, value);
            return operations.emit(stringify(event), payload);
          },
          () => undefined,
          EmitError,
        )
        .catch(ownMistakes),
    step: (name, fn, options) => steps.run(name, fn, options) as Promise<never>,
    log,
    env: Object.freeze(env),
    secrets: Object.freeze(secrets),
  };
}
