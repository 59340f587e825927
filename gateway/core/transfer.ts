/** Why a transfer failed: a case of `wasi:http`'s `error-code`, such as `HTTP-request-denied`. */
export interface TransferError {
  errorCode: string;
  message: string;
}

/** A `TransferError` that can be thrown, or can destroy a stream. */
export class TransferFailure extends Error implements TransferError {
  readonly errorCode: string;

  constructor(errorCode: string, message: string) {
    super(message);
    this.errorCode = errorCode;
  }
}
