import type { HeaderList } from "../../../sdk/http/headers.ts";
import type { Exchange } from "../../http/exchange.ts";
import type { Expectation } from "../../tenants/store/script-writes.ts";

const MAX_TAGS = 20;

/** A script's entity tag is the number of the version that serves. */
export function entityTag(version: number): HeaderList {
  return [["etag", `"${version}"`]];
}

/**
 * Reads `If-Match` and `If-None-Match: *`. A tag may have lost its quotes to a shell, or been made weak by a proxy
 * that compresses. One that cannot be read matches nothing.
 */
export function expectationOf({ request: { headers } }: Exchange): Expectation {
  const tags = headers["if-match"]?.trim();
  if (tags === undefined) return headers["if-none-match"]?.trim() === "*" ? "absent" : "anything";
  if (tags === "*") return "present";
  const numbers = tags.split(",", MAX_TAGS).flatMap((tag) => /^(?:W\/)?"?(\d{1,9})"?$/.exec(tag.trim())?.[1] ?? []);
  return { versions: numbers.map(Number) };
}
