import type { HeaderList } from "../../../sdk/http/headers.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { Fault } from "../../core/fault.ts";
import type { GuestRequest } from "../../core/http.ts";
import type { WireBody } from "../protocol.ts";
import type { HandlerCall } from "./code.ts";
import type { Scope } from "./scope.ts";

/** `mik:core/handler` */
export interface CoreHandler {
  handle(request: { method: string; path: string; headers: HeaderList; body: Uint8Array | undefined }): HandlerCall<{
    status: number;
    headers: HeaderList;
    body: Uint8Array | undefined;
  }>;
}

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];

const METHOD_NOT_ALLOWED: Fault = {
  code: "METHOD_NOT_ALLOWED",
  detail: `The module takes only ${METHODS.join(", ")}.`,
  headers: [["allow", METHODS.join(", ")]],
};

export function* callCoreHandler(
  handler: CoreHandler,
  request: GuestRequest<WireBody>,
  scope: Scope,
): HandlerCall<Fault | undefined> {
  const { method, path, headers, body } = request;
  if (!METHODS.includes(method)) return METHOD_NOT_ALLOWED;
  if (!(body instanceof Uint8Array)) throw new Error("A buffered handler was sent a pipe");

  const response = yield* handler.handle({
    method: method.toLowerCase(),
    path,
    headers,
    body: body.length ? body : undefined,
  });
  const bytes = response.body ?? NO_BYTES;
  if (bytes.length > scope.guest.maxBodyBytes) {
    return { code: "HANDLER_ERROR", detail: "The module handed over more than max_body_size_mb at once." };
  }
  for (const header of response.headers) header[0] = header[0].toLowerCase();
  scope.job.respond({ status: response.status, headers: response.headers, body: bytes });
  return undefined;
}
