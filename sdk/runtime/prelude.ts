/** The module that the engine evaluates before any script: the SDK, and the guest's end of the bridge. */

import type { LogRecord } from "../capabilities/log.ts";
import { decodeBody } from "../http/body.ts";
import { ok } from "../http/responses.ts";
import { encodeResponse, type HttpResponse } from "../http/wire.ts";
import { asScript, descriptionOf } from "../routing/script.ts";
import { installGlobals } from "../web/index.ts";
import { isError, Summary } from "../web/summary.ts";
import type { Entries, Natives } from "./bridge.ts";
import { Questions } from "./channel.ts";
import { createPlatform, parse, receivePayload, sendPayload, stringify } from "./crossing.ts";
import { createHost, createSteps } from "./host.ts";
import { keepShapes } from "./shapes.ts";
import type { Handler, Host, Script, ScriptRequest } from "./types.ts";

export * from "./api.ts";

/** More than the log keeps, so that the log decides how to cut. */
const MAX_TEXT_CHARS = 10_000;

function clip(text: string | undefined): string | undefined {
  return text?.slice(0, MAX_TEXT_CHARS);
}

function explain(thrown: unknown): string {
  try {
    if (!isError(thrown)) return `Uncaught ${new Summary().text(thrown)}`;
    const { name, message, stack = "" } = thrown as Error;
    return `${clip(`${name}: ${message}`)}\n${clip(stack)}`.trimEnd();
  } catch {
    return "Uncaught value that cannot be shown";
  }
}

export function connect(natives: Natives): Entries {
  keepShapes(
    "method path headers query body requestId clientIp user tenant",
    "module method path headers timeoutMs",
    "status headers body",
    "status headers payload",
    "headers payload",
    "head payload",
    "payload contentType",
    "answer refuse refusal",
    "content-type",
  );
  const { log, timers, beginRequest } = installGlobals(createPlatform(natives), writeLog);
  const questions = new Questions();
  const steps = createSteps(natives, questions);
  let main: Script;
  let host: Host;

  function writeLog({ level, message, fields, stack }: LogRecord): void {
    natives.log(stringify({ level, message: clip(message), fields: clip(fields), stack: clip(stack) }));
  }

  function respond(response: HttpResponse): void {
    try {
      const { status, headers, payload } = encodeResponse(response);
      natives.respond(stringify({ status, headers }), sendPayload(payload));
    } catch (thrown) {
      fail(thrown);
    }
  }

  function fail(thrown: unknown): void {
    natives.fail(stringify(explain(thrown)), questions.refusedWith(thrown));
  }

  return {
    async load(exports, variables) {
      try {
        const handler = ((await exports) as { default: Handler }).default;
        if (typeof handler !== "function") throw new TypeError("A script's default export must be a function");
        main = asScript(handler);
        host = createHost(natives, questions, steps, log, parse(variables));
        natives.loaded();
      } catch (thrown) {
        fail(thrown);
      }
    },
    handle(request, body) {
      beginRequest();
      const req: ScriptRequest = parse(request);
      req.body = decodeBody(receivePayload(body), req.headers["content-type"]);
      main(req, host).then(respond, (thrown) => steps.failAfterSteps(thrown, () => fail(thrown)));
    },
    describe: () => respond(ok(descriptionOf(main))),
    answer: (question, value, body) => questions.answer(question, parse(value), receivePayload(body)),
    refuse(question, fault) {
      const { code, detail } = parse(fault);
      questions.refuse(question, code, detail);
    },
    tick() {
      try {
        if (timers.runDue()) return 0;
        const dueMs = timers.nextDueMs();
        if (questions.areAnswered) steps.idle(dueMs !== undefined);
        return dueMs;
      } catch (thrown) {
        fail(thrown);
        return undefined;
      }
    },
  };
}
