/** The job that a guest is running: the event that began it, its request's body, and how it ends. */
import type { ResponseHead } from "../http/wire.ts";
import type { ParsedRequest, RequestBody } from "../routing/request.ts";
import type { Channel, Message } from "../runtime/channel.ts";

/** What the host starts a guest with. To `describe`, it responds with what it declares about itself. */
export type GuestEvent = { type: "describe" } | ({ type: "request" | "run" } & ParsedRequest);

export type JobQuestion =
  /** Asked for the guest by its driver. A body that is small and sound comes along. */
  | { verb: "event" }
  /** `checked` is `payload`, but ends the job with a 4xx if the body is too large to parse, or is malformed JSON. */
  | { verb: "body"; as: "bytes" | "payload" | "checked" }
  | ({ verb: "respond" } & ResponseHead)
  /** `question` is the one whose fault went uncaught, if that is what happened. */
  | { verb: "fail"; cause: string; question?: number };

/** For a body that stays with the host until the guest reads it. */
export function bodyReader(channel: Channel): RequestBody["read"] {
  const { job } = channel;
  return (as) => {
    if (job !== channel.job) throw new Error("The body of a request that has ended cannot be read");
    return (channel.now("job", { verb: "body", as } satisfies JobQuestion) as Message).body;
  };
}

/** Reads such a body in. False if the host has refused the request for it. */
export function readChecked(channel: Channel, body: RequestBody): boolean {
  const answer = channel.now("job", { verb: "body", as: "checked" } satisfies JobQuestion);
  if ("body" in answer) body.payload = answer.body;
  return "body" in answer;
}
