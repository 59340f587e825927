/** `mik:host/fetch` */
import type { FetchAnswer, FetchQuestion } from "../../../sdk/capabilities/fetch.ts";
import { joinBytes, ownBytes } from "../../core/bytes.ts";
import { now } from "../../core/clock.ts";
import type { GuestResponse } from "../../core/http.ts";
import type { Scope } from "../../sandbox/component/scope.ts";
import type { Pending, ThreadJob } from "../../sandbox/thread/job.ts";

/**
 * The most fetches under way. One that has completed counts until the guest takes it, since the host holds its body.
 */
const MAX_EXCHANGES = 64;

type FetchRequest = FetchQuestion & { body: Uint8Array };
type Outcome = { tag: "ok"; val: GuestResponse<Uint8Array> } | { tag: "err"; val: { code: string; message: string } };
type Completion = { exchange: number; outcome: Outcome };

function failure(code: string, message: string): Outcome {
  return { tag: "err", val: { code, message } };
}

/** One outbound request, and as much of its response as has arrived. */
class Exchange {
  readonly id: number;
  heldBytes = 0;
  readonly #job: ThreadJob;
  readonly #pending: Pending<FetchAnswer>;
  readonly #chunks: Uint8Array[] = [];

  constructor(job: ThreadJob, { body, ...value }: FetchRequest) {
    this.#job = job;
    this.#pending = job.askPending("fetch", { value, body: ownBytes(body) });
    this.id = this.#pending.id;
  }

  /** Takes in what has arrived. Undefined while more is to come. */
  advance(): Outcome | undefined {
    const { answer } = this.#pending;
    if (!answer) return undefined;
    if ("code" in answer) return failure(answer.code, answer.detail);
    const { status, headers, maxBytes } = answer.value;
    const { body } = answer;
    const tooLarge = failure("HTTP-response-body-size", `The response is over ${maxBytes} bytes`);
    if (body instanceof Uint8Array) {
      return body.length > maxBytes ? tooLarge : { tag: "ok", val: { status, headers, body } };
    }

    const reader = this.#job.reader(body);
    while (reader.hasBytes && this.heldBytes <= maxBytes) {
      const chunk = reader.read(maxBytes + 1);
      this.#chunks.push(chunk);
      this.heldBytes += chunk.length;
    }
    if (this.heldBytes > maxBytes) return tooLarge;
    if (!reader.ending) return undefined;
    if (reader.ending.error) return failure(reader.ending.error.errorCode, reader.ending.error.message);
    return { tag: "ok", val: { status, headers, body: joinBytes(this.#chunks) } };
  }

  close(): void {
    const { answer } = this.#pending;
    if (!answer) this.#job.withdraw(this.id);
    else if ("body" in answer && !(answer.body instanceof Uint8Array)) this.#job.reader(answer.body).close();
  }
}

export function fetchInterface(scope: Scope): object {
  const exchanges = new Map<number, Exchange>();
  /** The job that they belong to. Its end cancels them on the HTTP thread. */
  let owner: ThreadJob | undefined;

  function cancel(id: number): void {
    exchanges.get(id)?.close();
    exchanges.delete(id);
  }

  function findCompleted(): Completion | undefined {
    const { memoryLimitBytes } = scope.guest;
    let heldByEarlier = 0;
    for (const exchange of exchanges.values()) {
      const outcome = exchange.advance();
      if (outcome) return { exchange: exchange.id, outcome };
      heldByEarlier += exchange.heldBytes;
      // The later ones are left unread, which holds their senders back.
      if (heldByEarlier > memoryLimitBytes) break;
    }
    return undefined;
  }

  return {
    start(request: FetchRequest): number {
      if (exchanges.size >= MAX_EXCHANGES) throw new RangeError(`More than ${MAX_EXCHANGES} fetches are under way`);
      if (owner !== scope.job) {
        owner = scope.job;
        scope.defer(() => {
          exchanges.clear();
          owner = undefined;
        });
      }
      const exchange = new Exchange(scope.job, request);
      exchanges.set(exchange.id, exchange);
      return exchange.id;
    },

    cancel,

    next(timeoutMs: number | undefined): Completion | undefined {
      if (exchanges.size === 0) return undefined;
      const completed = scope.waitFor(findCompleted, now() + (timeoutMs ?? Number.POSITIVE_INFINITY));
      if (completed) cancel(completed.exchange);
      return completed;
    },
  };
}
