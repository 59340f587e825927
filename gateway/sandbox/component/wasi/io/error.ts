import type { TransferError } from "../../../../core/http.ts";
import { fail } from "../../scope.ts";

/** A failed transfer, with the size at fault when its code is about one. */
export interface StreamFailure extends TransferError {
  sizeBytes?: number;
}

export class IoError {
  readonly failure: StreamFailure;

  constructor(failure: StreamFailure) {
    this.failure = failure;
  }

  toDebugString(): string {
    return `${this.failure.errorCode}: ${this.failure.message}`;
  }
}

/** Returns a `stream-error` to the guest: `closed`, unless there is a failure to report. */
export function failStream(failure?: StreamFailure): never {
  return fail(failure ? { tag: "last-operation-failed", val: new IoError(failure) } : { tag: "closed" });
}
