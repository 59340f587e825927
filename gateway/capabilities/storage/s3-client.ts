/** Signed requests to an S3 server, retried as AWS's SDKs retry them. Each one that mik makes is safe to repeat. */
import { setTimeout as delay } from "node:timers/promises";
import { AwsV4Signer } from "aws4fetch";
import { Agent, type Dispatcher, request } from "undici";
import { ServiceError } from "../../../sdk/data/service.ts";
import { now } from "../../core/clock.ts";
import { ANSWER_WITHIN_MS, type AskContext, unreachable } from "../services/service.ts";
import { checkSize } from "./backend.ts";

const MAX_ATTEMPTS = 3;
/** The longest wait before the second attempt. It doubles for the third. */
const BACKOFF_MS = 100;
const THROTTLED_BACKOFF_MS = 500;

const TRANSIENT_STATUSES = new Set([408, 429, 500, 502, 503, 504]);
/** These come with a status of 400 or 409, and ask for the request to be made again. */
const TRANSIENT_CODES = new Set(["RequestTimeout", "OperationAborted", "ConditionalRequestConflict"]);

/** The largest listing or error that is read. A thousand of the longest keys, fully escaped, take less. */
const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024;

export type Identity = Pick<
  ConstructorParameters<typeof AwsV4Signer>[0],
  "accessKeyId" | "secretAccessKey" | "sessionToken" | "service" | "region"
>;

interface Message {
  method: string;
  url: string;
  headers?: Record<string, string>;
  body?: Uint8Array;
}

export interface Reply {
  status: number;
  headers: Dispatcher.ResponseData["headers"];
  body: Buffer;
}

/** Only the code is passed on: the rest of an error can quote the request's credentials. */
export function errorCode({ status, body }: Reply): string {
  return /<Code>(\w+)<\/Code>/.exec(body.toString())?.[1] ?? `status ${status}`;
}

/** Undefined for an answer that is final. */
function backoffMsAfter(reply: Reply): number | undefined {
  if (reply.status < 400) return undefined;
  const code = errorCode(reply);
  if (code === "SlowDown" || reply.status === 429) return THROTTLED_BACKOFF_MS;
  return TRANSIENT_STATUSES.has(reply.status) || TRANSIENT_CODES.has(code) ? BACKOFF_MS : undefined;
}

/** The wait is random, so that requests which failed together do not come back together. */
async function withRetries(attempt: () => Promise<Reply>, signal: AbortSignal): Promise<Reply> {
  for (let attempts = 1; attempts < MAX_ATTEMPTS; attempts++) {
    const reply = await attempt().catch((error) => {
      const isLost = error instanceof ServiceError && error.code === "CONNECTION_ERROR";
      if (!isLost || signal.aborted) throw error;
    });
    const backoffMs = reply ? backoffMsAfter(reply) : BACKOFF_MS;
    if (backoffMs === undefined) return reply as Reply;
    await delay(Math.random() * backoffMs * 2 ** (attempts - 1), undefined, { signal }).catch((error) => {
      throw unreachable(error);
    });
  }
  return attempt();
}

export class S3Client {
  readonly #identity: Identity;
  /** It has no bound of its own, so nothing queues here: see transfers.ts. */
  readonly #agent = new Agent({ connectTimeout: ANSWER_WITHIN_MS });
  /** When a transfer last got a part of a successful answer. */
  #servedAt = Number.NEGATIVE_INFINITY;

  constructor(identity: Identity) {
    this.#identity = identity;
  }

  /** `maxObjectBytes` is for a request whose answer is an object. */
  send({ cancellation }: AskContext, message: Message, maxObjectBytes?: number): Promise<Reply> {
    const signal = cancellation.toSignal();
    return withRetries(() => this.#exchange(message, signal, maxObjectBytes), signal);
  }

  /**
   * Asks for the head of `url`. A failed check cancels every transfer, so a probe that fails while transfers are being
   * served gives undefined.
   */
  async probe(url: string): Promise<Reply | undefined> {
    const startedAt = now();
    const signal = AbortSignal.timeout(ANSWER_WITHIN_MS);
    try {
      const reply = await withRetries(() => this.#exchange({ method: "HEAD", url }, signal), signal);
      return reply.status >= 500 && this.#servedAt > startedAt - ANSWER_WITHIN_MS ? undefined : reply;
    } catch (error) {
      if (signal.aborted && this.#servedAt > now() - ANSWER_WITHIN_MS / 2) return undefined;
      throw error;
    }
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  async #exchange(
    { method, url, headers, body }: Message,
    signal: AbortSignal,
    maxObjectBytes?: number,
  ): Promise<Reply> {
    const signed = await new AwsV4Signer({ ...this.#identity, method, url, headers }).sign();
    const options = { method, headers: Object.fromEntries(signed.headers), body, signal, dispatcher: this.#agent };
    try {
      const response = await request(signed.url, options);
      const isServed = response.statusCode < 300 && method !== "HEAD";
      const chunks: Buffer[] = [];
      let sizeBytes = 0;
      if (isServed) this.#servedAt = now();
      for await (const chunk of response.body) {
        sizeBytes += chunk.length;
        if (isServed) this.#servedAt = now();
        if (isServed && maxObjectBytes) checkSize(sizeBytes, maxObjectBytes);
        else if (sizeBytes > MAX_DOCUMENT_BYTES) throw new Error("The server's answer is too large to be one of S3's");
        chunks.push(chunk);
      }
      return { status: response.statusCode, headers: response.headers, body: Buffer.concat(chunks) };
    } catch (error) {
      throw error instanceof ServiceError ? error : unreachable(error);
    }
  }
}
