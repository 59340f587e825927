import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import type { FetchQuestion } from "../../../../../sdk/capabilities/fetch.ts";
import { toMs } from "../clocks.ts";

type Timeout = Wasi.Duration | undefined;

/** Timers take no more than this. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

export class RequestOptions implements Wasi.RequestOptions {
  #connect: Timeout;
  #firstByte: Timeout;
  #betweenBytes: Timeout;

  connectTimeout(): Timeout {
    return this.#connect;
  }

  setConnectTimeout(timeout: Timeout): void {
    this.#connect = timeout;
  }

  firstByteTimeout(): Timeout {
    return this.#firstByte;
  }

  setFirstByteTimeout(timeout: Timeout): void {
    this.#firstByte = timeout;
  }

  betweenBytesTimeout(): Timeout {
    return this.#betweenBytes;
  }

  setBetweenBytesTimeout(timeout: Timeout): void {
    this.#betweenBytes = timeout;
  }

  get timeouts(): Partial<FetchQuestion> {
    return {
      connectTimeoutMs: wholeMs(this.#connect),
      firstByteTimeoutMs: wholeMs(this.#firstByte),
      betweenBytesTimeoutMs: wholeMs(this.#betweenBytes),
    };
  }
}

function wholeMs(timeout: Timeout): number | undefined {
  return timeout === undefined ? undefined : Math.min(Math.max(1, Math.ceil(toMs(timeout))), MAX_TIMEOUT_MS);
}
