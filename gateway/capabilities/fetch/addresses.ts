import ipaddr from "ipaddr.js";

/** All that has been allocated for use on the Internet. Mapped and compatible IPv4 addresses lie outside it. */
const GLOBAL_IPV6 = ipaddr.IPv6.parseCIDR("2000::/3");
/** On an IPv6-only network, every IPv4 host is reached through this prefix. */
const NAT64 = ipaddr.IPv6.parseCIDR("64:ff9b::/96");
/** Azure's platform endpoint, which is numbered like a public address and is not one. */
const AZURE_WIRE_SERVER = "168.63.129.16";

/** Whether `address` is an ordinary host on the Internet. Anything that cannot be read is not. */
export function isPublicAddress(address: string): boolean {
  if (ipaddr.IPv4.isValidFourPartDecimal(address)) {
    return ipaddr.IPv4.parse(address).range() === "unicast" && address !== AZURE_WIRE_SERVER;
  }
  if (!ipaddr.IPv6.isValid(address)) return false;
  const ipv6 = ipaddr.IPv6.parse(address);
  if (ipv6.match(NAT64)) return isPublicAddress(ipv6.toByteArray().slice(-4).join("."));
  return ipv6.match(GLOBAL_IPV6) && ipv6.range() === "unicast";
}
