import type { HeaderList } from "../../sdk/http/headers.ts";

const HOP_BY_HOP = new Set([
  "connection",
  "http2-settings",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);

/** Drops the headers that describe one connection (RFC 9110, 7.6.1). Names must be in lower case. */
export function withoutHopByHop(headers: HeaderList): HeaderList {
  if (!headers.some((header) => HOP_BY_HOP.has(header[0]))) return headers;
  const named: string[] = [];
  for (const [name, value] of headers) {
    if (name === "connection") named.push(...value.split(",").map((token) => token.trim().toLowerCase()));
  }
  return headers.filter(([name]) => !HOP_BY_HOP.has(name) && !named.includes(name));
}
