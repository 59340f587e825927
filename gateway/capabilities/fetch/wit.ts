import type { Completion, FetchRequest, HostFetch } from "../../../sdk/runtime/module/interfaces.ts";
import { joinBytes, ownBytes } from "../../core/bytes.ts";
import { now } from "../../core/clock.ts";
import type { TransferError } from "../../core/transfer.ts";
import type { Scope } from "../../sandbox/component/capability.ts";
import type { Answer } from "../../sandbox/protocol.ts";
import type { Call, Pending } from "../../sandbox/runtime.ts";

/** Completed ones count until the guest takes them, since their bodies are held outside its memory. */
const MAX_EXCHANGES = 64;

type Outcome = Completion["outcome"];

function failure({ errorCode, message }: TransferError): Outcome {
  return { tag: "err", val: { code: errorCode, message } };
}

/** One outbound request, and as much of its response as has arrived. */
class Exchange {
  readonly id: number;
  heldBytes = 0;
  readonly #call: Call;
  readonly #pending: Pending<Answer<"fetch">>;
  readonly #chunks: Uint8Array[] = [];

  constructor(call: Call, request: FetchRequest) {
    this.#call = call;
    this.#pending = call.ask("fetch", { ...request, body: ownBytes(request.body) });
    this.id = this.#pending.id;
  }

  /** Takes in what has arrived. Undefined while more is to come. */
  advance(maxBytes: number): Outcome | undefined {
    const { answer } = this.#pending;
    if (!answer) return undefined;
    if ("errorCode" in answer) return failure(answer);
    const tooLarge = { errorCode: "HTTP-response-body-size", message: `The response is over ${maxBytes} bytes` };
    const { status, headers, body } = answer;
    if (body instanceof Uint8Array) {
      return body.length > maxBytes ? failure(tooLarge) : { tag: "ok", val: { status, headers, body } };
    }

    const reader = this.#call.reader(body);
    while (reader.hasBytes && this.heldBytes <= maxBytes) {
      const chunk = reader.read(maxBytes + 1);
      this.#chunks.push(chunk);
      this.heldBytes += chunk.length;
    }
    if (this.heldBytes > maxBytes) return failure(tooLarge);
    if (!reader.ending) return undefined;
    if (reader.ending.error) return failure(reader.ending.error);
    return { tag: "ok", val: { status, headers, body: joinBytes(this.#chunks) } };
  }

  close(): void {
    const { answer } = this.#pending;
    if (!answer) this.#pending.withdraw();
    else if ("body" in answer && !(answer.body instanceof Uint8Array)) this.#call.reader(answer.body).close();
  }
}

export function createFetch(scope: Scope): HostFetch {
  const exchanges = new Map<number, Exchange>();
  /** The call that they belong to. Its end cancels them on the HTTP thread. */
  let owner: Call | undefined;

  function cancel(id: number): void {
    exchanges.get(id)?.close();
    exchanges.delete(id);
  }

  function findCompleted(): Completion | undefined {
    const { maxBodyBytes, memoryLimitBytes } = scope.guest;
    let heldByEarlier = 0;
    for (const exchange of exchanges.values()) {
      const outcome = exchange.advance(Math.min(maxBodyBytes, memoryLimitBytes));
      if (outcome) return { exchange: exchange.id, outcome };
      heldByEarlier += exchange.heldBytes;
      // The later ones are left unread, which holds their senders back.
      if (heldByEarlier > memoryLimitBytes) break;
    }
    return undefined;
  }

  return {
    start(request) {
      if (exchanges.size >= MAX_EXCHANGES) throw new RangeError(`More than ${MAX_EXCHANGES} fetches are under way`);
      if (owner !== scope.call) {
        owner = scope.call;
        scope.defer(() => {
          exchanges.clear();
          owner = undefined;
        });
      }
      const exchange = new Exchange(scope.call, request);
      exchanges.set(exchange.id, exchange);
      return exchange.id;
    },

    cancel,

    next(timeoutMs) {
      if (exchanges.size === 0) return undefined;
      let completed: Completion | undefined;
      const isReady = (): boolean => {
        completed ??= findCompleted();
        return completed !== undefined;
      };
      scope.waitFor(isReady, now() + (timeoutMs ?? Number.POSITIVE_INFINITY));
      if (completed) cancel(completed.exchange);
      return completed;
    },
  };
}
