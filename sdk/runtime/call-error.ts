export const CALL_ERROR_CODES = [
  "MODULE_NOT_FOUND",
  "CIRCUIT_OPEN",
  "RATE_LIMITED",
  "TIMEOUT",
  "HANDLER_ERROR",
  "PAYLOAD_TOO_LARGE",
] as const;

export type CallErrorCode = (typeof CALL_ERROR_CODES)[number];

/** Why `host.call` got no response. */
export class CallError extends Error {
  override readonly name = "CallError";
  readonly code: CallErrorCode;

  constructor(code: CallErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** Whether `thrown` is a rejection of `host.call`, with one of `codes` if any are given. */
export function isCallError(thrown: unknown, ...codes: CallErrorCode[]): thrown is CallError {
  return thrown instanceof CallError && (codes.length === 0 || codes.includes(thrown.code));
}
