import ipaddr from "ipaddr.js";
import type { Route } from "./exchange.ts";

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Some proxies add the port. The older spellings of IPv4, such as `0x7f.1`, are not addresses here. */
function parseAddress(text: string): Address | undefined {
  const bare = /^\[(.+)\](?::\d+)?$/.exec(text)?.[1] ?? /^([\d.]+):\d+$/.exec(text)?.[1] ?? text;
  const isValid = bare.includes(":") ? ipaddr.IPv6.isValid(bare) : ipaddr.IPv4.isValidFourPartDecimal(bare);
  return isValid ? ipaddr.process(bare.replace(/%.*/, "")) : undefined;
}

/** A range of IPv4 addresses in their IPv6 form is one of IPv4 addresses, as a caller's address is. */
function parseRange(range: string): [Address, number] {
  const [text = "", prefix] = range.split("/");
  const address = ipaddr.process(text);
  const bits = address.kind() === "ipv4" ? 32 : 128;
  const writtenBits = text.includes(":") ? 128 : 32;
  return [address, prefix === undefined ? bits : Math.max(0, Number(prefix) - (writtenBits - bits))];
}

/**
 * Sets the client's address from `X-Forwarded-For`. Each proxy appends its caller's address, so the list is trusted
 * from its end up to the first address that is not in `proxies`. The client could have forged the rest.
 */
export function behindProxies(proxies: string[], route: Route): Route {
  const ranges = proxies.map(parseRange);
  const isProxy = (address: Address): boolean =>
    ranges.some((range) => range[0].kind() === address.kind() && address.match(range));

  return (exchange) => {
    const forwarded = exchange.request.headers["x-forwarded-for"] as string | undefined;
    if (!forwarded) return route(exchange);
    const hops = forwarded.split(",");
    let client = parseAddress(exchange.caller.clientIp);
    while (client && isProxy(client)) {
      client = parseAddress(hops.pop()?.trim() ?? "");
      if (client) exchange.caller.clientIp = client.toString();
    }
    return route(exchange);
  };
}
