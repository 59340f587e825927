import { error } from "../http/responses.ts";
import { encodeResponse, type WireResponse } from "../http/wire.ts";
import type { Context } from "./context.ts";

/** Logs `cause`, with its stack, and tells the caller only which request to ask about. */
export function internalError(cause: unknown, ctx: Context): WireResponse {
  ctx.log.error(cause);
  const meta = { requestId: ctx.requestId };
  return encodeResponse(error({ status: 500, detail: "The handler failed. The cause is in the log.", meta }));
}
