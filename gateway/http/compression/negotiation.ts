/** Which coding a client takes, and the entity tags of what is sent in one. */
import type { IncomingMessage } from "node:http";

export type Coding = "br" | "gzip";

/** The better one first. */
const CODINGS: Coding[] = ["br", "gzip"];
const MAX_LISTED = 16;

/** The codings that `Accept-Encoding` allows, with the client's choice first (RFC 9110, 12.5.3). */
export function acceptedCodings({ headers }: IncomingMessage): Coding[] {
  const header = headers["accept-encoding"];
  if (!header) return [];
  const weights = new Map<string, number>();
  for (const item of String(header).toLowerCase().split(",", MAX_LISTED)) {
    const [name = "", parameter = ""] = item.split(";", 2).map((part) => part.trim());
    weights.set(name === "x-gzip" ? "gzip" : name, parameter.startsWith("q=") ? Number(parameter.slice(2)) : 1);
  }
  const weightOf = (coding: Coding): number => weights.get(coding) ?? weights.get("*") ?? 0;
  const least = weights.get("identity") ?? 0;
  return CODINGS.filter((each) => weightOf(each) > 0 && weightOf(each) >= least).sort(
    (a, b) => weightOf(b) - weightOf(a),
  );
}

/**
 * A strong tag stands for exact bytes, so each coding needs its own. Making it weak, as some servers do, would fail every
 * `If-Match`. So it gets a suffix, which is taken off again before anything behind the gateway compares it.
 */
export function tagFor(tag: string, coding: Coding): string {
  return /^"[^"]*"$/.test(tag) ? `${tag.slice(0, -1)}-mik-${coding}"` : tag;
}

/** Takes the suffixes off the tags in a request's conditions. A copy in a coding that the client no longer takes is no match. */
export function restoreTags(request: IncomingMessage): void {
  const { headers, rawHeaders } = request;
  const restore = (name: string, value: string): string =>
    value.replace(/-mik-(br|gzip)"/g, (suffix, coding) =>
      name === "if-match" || acceptedCodings(request).includes(coding) ? '"' : suffix,
    );
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = (rawHeaders[index] as string).toLowerCase();
    if (name !== "if-match" && name !== "if-none-match") continue;
    rawHeaders[index + 1] = restore(name, rawHeaders[index + 1] as string);
    headers[name] = restore(name, headers[name] as string);
  }
}
