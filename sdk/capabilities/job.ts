/** The job that a guest is running: the event that began it, its request's body, and how it ends. */
import { type Payload, toBytes } from "../http/body.ts";
import type { ResponseHead } from "../http/wire.ts";
import type { ParsedHead, RequestBody } from "../routing/request.ts";
import type { Answer, Channel, Message } from "../runtime/channel.ts";
import { readSetting } from "./settings.ts";

/** What the host starts a guest with. To `describe`, it responds with what it declares about itself. */
export type GuestEvent = { type: "describe" } | ({ type: "request" | "run"; bodyBytes?: number } & ParsedHead);

export type JobQuestion =
  /**
   * `payload` gives text where the body is plain UTF-8. `checked` does too, but ends the job with a 4xx if the body is
   * too large to parse, or is malformed JSON.
   */
  | { verb: "body"; as: "bytes" | "payload" | "checked" }
  | ({ verb: "respond" } & ResponseHead)
  /** `question` is the one whose fault went uncaught, if that is what happened. */
  | { verb: "fail"; cause: string; question?: number };

/** A request's body, which stays with the host until the guest reads it. */
export class JobBody implements RequestBody {
  readonly sizeBytes: number;
  readonly #channel: Channel;
  readonly #job: number;
  #payload: Payload | undefined;
  #bytes: Uint8Array | undefined;

  constructor(channel: Channel, sizeBytes: number) {
    this.sizeBytes = sizeBytes;
    this.#channel = channel;
    this.#job = channel.job;
  }

  get maxJsonBytes(): number {
    return readSetting(this.#channel, "maxJsonBytes");
  }

  /** False if the host has refused the request for its body. */
  check(): boolean {
    const answer = this.#ask("checked");
    if ("body" in answer) this.#payload = answer.body;
    return "body" in answer;
  }

  payload(): Payload {
    this.#payload ??= (this.#ask("payload") as Message).body;
    return this.#payload;
  }

  bytes(): Uint8Array {
    this.#bytes ??= typeof this.#payload === "object" ? this.#payload : toBytes((this.#ask("bytes") as Message).body);
    return this.#bytes;
  }

  #ask(as: (JobQuestion & { verb: "body" })["as"]): Answer {
    if (this.#job !== this.#channel.job) throw new Error("The body of a request that has ended cannot be read");
    return this.#channel.now("job", { verb: "body", as } satisfies JobQuestion);
  }
}
