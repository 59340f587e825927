import ipaddr from "ipaddr.js";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { isForwardingHeader } from "../upstreams/headers.ts";
import type { Exchange, Route } from "./exchange.ts";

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
    const {
      "x-forwarded-for": forwarded,
      "x-forwarded-proto": scheme,
      "x-forwarded-host": host,
    } = exchange.request.headers;
    if (!forwarded && !scheme && !host) return route(exchange);
    const hops = String(forwarded ?? "").split(",");
    let client = parseAddress(exchange.caller.clientIp);
    while (client && isProxy(client)) {
      exchange.proxyIp ??= exchange.caller.clientIp;
      client = parseAddress(hops.pop()?.trim() ?? "");
      if (client) exchange.caller.clientIp = client.toString();
    }
    return route(exchange);
  };
}

/** `headers` for an upstream, with what the gateway knows of the client in place of what that has claimed. */
export function withForwarding(headers: HeaderList, { request, caller, proxyIp, isSecure }: Exchange): HeaderList {
  const { host, "x-forwarded-host": outerHost } = request.headers;
  const forwarded = headers.filter(([name]) => !isForwardingHeader(name));
  const hops = proxyIp && proxyIp !== caller.clientIp ? `${caller.clientIp}, ${proxyIp}` : caller.clientIp;
  forwarded.push(["x-forwarded-for", hops], ["x-forwarded-proto", isSecure ? "https" : "http"]);
  const publicHost = (proxyIp && (outerHost as string | undefined)) || host;
  if (publicHost) forwarded.push(["x-forwarded-host", publicHost]);
  return forwarded;
}
