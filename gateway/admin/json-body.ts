import { decodeBody, MalformedBody } from "../../sdk/http/body.ts";
import { type Fault, isFault } from "../core/fault.ts";
import type { Exchange } from "../http/exchange.ts";

/** Reads a request's body as JSON, whatever its content type. */
export async function readJson(exchange: Exchange, maxBytes: number): Promise<{ value: unknown } | Fault> {
  const bytes = await exchange.body.whole(maxBytes);
  if (isFault(bytes)) return bytes;
  try {
    return { value: decodeBody(bytes, "application/json", true) };
  } catch (thrown) {
    if (!(thrown instanceof MalformedBody)) throw thrown;
    return { code: "BAD_REQUEST", detail: `${thrown.message}.` };
  }
}
