import type { CallErrorCode } from "./types.ts";

/** Why `host.call` got no response. */
export class CallError extends Error {
  override readonly name = "CallError";
  readonly code: CallErrorCode;

  constructor(code: CallErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** Whether `thrown` is a rejection of `host.call`, with one of `codes` if any are given. */
export function isCallError(thrown: unknown, ...codes: CallErrorCode[]): thrown is CallError {
  return thrown instanceof CallError && (codes.length === 0 || codes.includes(thrown.code));
}
