import { now } from "../../core/clock.ts";
import { Dialer, type Network } from "./dialer.ts";
import { type ExchangeOptions, OutboundExchange, type Outcome } from "./exchange.ts";
import { ConnectionPool, MAX_BUSY_CONNECTIONS, MAX_BUSY_PER_ORIGIN } from "./pool.ts";
import type { CheckedRequest } from "./request.ts";

export type Limits = Pick<ExchangeOptions, "deadline" | "signal">;

/** Sends requests that have been checked. */
export class OutboundClient {
  readonly #pool: ConnectionPool;

  constructor(network: Network) {
    this.#pool = new ConnectionPool(new Dialer(network));
  }

  async send(request: CheckedRequest, { deadline, signal }: Limits): Promise<Outcome> {
    if (signal.aborted) return { errorCode: "connection-terminated", message: "The request was cancelled." };
    if (deadline <= now()) return { errorCode: "HTTP-response-timeout", message: "No time was left for the request." };
    const connection = this.#pool.take(request.target);
    if (!connection) {
      const message = `At most ${MAX_BUSY_CONNECTIONS} outbound requests run at once, ${MAX_BUSY_PER_ORIGIN} to one origin.`;
      return { errorCode: "connection-limit-reached", message };
    }
    const release: ExchangeOptions["release"] = (state) => this.#pool.release(connection, state);
    return new OutboundExchange(request, connection, { deadline, signal, release }).outcome;
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}
