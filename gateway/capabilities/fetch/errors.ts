import { type TransferError, TransferFailure } from "../../core/http.ts";

/** From the `code` of an error of Node's or undici's to the case of `wasi:http`'s `error-code`. */
const ERROR_CODES: [code: RegExp, errorCode: string][] = [
  [/^ECONNREFUSED$/, "connection-refused"],
  [/^(EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL)$/, "destination-IP-unroutable"],
  [/^ETIMEDOUT$/, "connection-timeout"],
  [/^(EMFILE|ENFILE)$/, "connection-limit-reached"],
  [/^(ECONNRESET|ECONNABORTED|EPIPE|UND_ERR_SOCKET|UND_ERR_DESTROYED)$/, "connection-terminated"],
  [/^(ERR_SSL_|EPROTO$)/, "TLS-protocol-error"],
  [/^UND_ERR_HEADERS_OVERFLOW$/, "HTTP-response-header-section-size"],
  [/^UND_ERR_REQ_CONTENT_LENGTH_MISMATCH$/, "HTTP-request-body-size"],
  [/^UND_ERR_RES_CONTENT_LENGTH_MISMATCH$/, "HTTP-response-incomplete"],
  [/^(HPE_|UND_ERR_INVALID_ARG$)/, "HTTP-protocol-error"],
];

/** Names what went wrong. Guests read the message, so it holds the error's code and never an address. */
export function toTransferFailure(error: unknown, otherwise = "internal-error"): TransferFailure {
  const { code, name, message, errorCode: known } = error as NodeJS.ErrnoException & Partial<TransferError>;
  if (known) return new TransferFailure(known, message);
  const errorCode = ERROR_CODES.find(([pattern]) => pattern.test(code ?? ""))?.[1] ?? otherwise;
  return new TransferFailure(errorCode, `The request failed with ${code ?? name}.`);
}
