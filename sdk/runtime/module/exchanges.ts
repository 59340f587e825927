/** Outbound requests as promises, over the host's `fetch` interface. */
import hostFetch from "mik:host/fetch@0.1.0";
import type { Send } from "../../capabilities/fetch.ts";
import { FetchError } from "../../routing/fetch-error.ts";
import { wellFormed } from "./globals.ts";
import type { Completion, FetchRequest } from "./interfaces.ts";

/** The rest wait their turn, so a `Promise.all` of any length stays within the host's bound. */
const MAX_UNDER_WAY = 32;

interface Exchange {
  request: FetchRequest;
  id?: number;
  settle(outcome: Completion["outcome"]): void;
}

const waiting = new Set<Exchange>();
const underWay = new Map<number, Exchange>();

function startWaiting(): void {
  for (const exchange of waiting) {
    if (underWay.size === MAX_UNDER_WAY) return;
    waiting.delete(exchange);
    exchange.id = hostFetch.start(exchange.request);
    underWay.set(exchange.id, exchange);
  }
}

function forget(exchange: Exchange): void {
  waiting.delete(exchange);
  if (exchange.id !== undefined && underWay.delete(exchange.id)) hostFetch.cancel(exchange.id);
  startWaiting();
}

export const send: Send = ({ method, url, headers, body }, timeoutMs) =>
  new Promise((resolve, reject) => {
    const giveUp = (): void =>
      exchange.settle({ tag: "err", val: { code: "HTTP-response-timeout", message: `No answer in ${timeoutMs} ms` } });
    const timer = timeoutMs === undefined ? undefined : setTimeout(giveUp, timeoutMs);
    const exchange: Exchange = {
      request: { method: wellFormed(method), url: wellFormed(url), headers, body },
      settle(outcome) {
        clearTimeout(timer);
        forget(exchange);
        if (outcome.tag === "err") reject(new FetchError(outcome.val.code, outcome.val.message));
        else resolve({ status: outcome.val.status, headers: outcome.val.headers, payload: outcome.val.body });
      },
    };
    waiting.add(exchange);
    startWaiting();
  });

export const exchanges = {
  isIdle: (): boolean => underWay.size === 0,

  /** Blocks until one completes or the time is up. */
  awaitOne(timeoutMs: number | undefined): void {
    const completion = hostFetch.next(timeoutMs);
    if (completion) underWay.get(completion.exchange)?.settle(completion.outcome);
  },

  /** The host cancels them when the request ends. */
  clear(): void {
    waiting.clear();
    underWay.clear();
  },
};
