import { EarlyReturn } from "../http/outcome.ts";
import { encodeResponse } from "../http/wire.ts";
import { allowEarlyReturn, type Responder } from "./middleware.ts";

/** Runs `inner` with `ctx.tx`, and commits only if it gives a response that can be sent and is not an error. */
export function transactional(database: true | string, inner: Responder): Responder {
  return (req, ctx) =>
    allowEarlyReturn(() =>
      ctx.database(database === true ? undefined : database).transaction(async (tx) => {
        ctx.currentTransaction = tx;
        try {
          const response = await inner(req, ctx);
          if (response.status >= 400) throw new EarlyReturn(response);
          encodeResponse(response);
          return response;
        } finally {
          ctx.currentTransaction = undefined;
        }
      }),
    );
}
