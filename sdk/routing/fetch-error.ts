/** Why `ctx.fetch` got no response. */
export class FetchError extends Error {
  override readonly name = "FetchError";
  /** A case of `wasi:http`'s `error-code`, such as `HTTP-request-denied` or `connection-refused`. */
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}
