import { earlyResponse, toResponse } from "../http/outcome.ts";
import type { Handler, Script } from "./types.ts";

/** Makes a script of `handler`: whatever that returns becomes a response. */
export function script(handler: Handler): Script {
  return async (req, host) => {
    try {
      return toResponse(await handler(req, host));
    } catch (thrown) {
      const response = earlyResponse(thrown);
      if (!response) throw thrown;
      return response;
    }
  };
}
