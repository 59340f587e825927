/** Opens the sockets of outbound requests, and names their failures. */

import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { connect, isIP, type Socket, type TcpNetConnectOpts } from "node:net";
import { connect as connectTls } from "node:tls";
import ipaddr from "ipaddr.js";
import { portOf } from "../../config/allow-list.ts";
import { type TransferError, TransferFailure } from "../../core/http.ts";
import { Shares } from "../../core/shares.ts";
import type { Endpoint } from "./request.ts";

/** From the `code` of an error of Node's or undici's to the case of `wasi:http`'s `error-code`. */
const ERROR_CODES: [code: RegExp, errorCode: string][] = [
  [/^ECONNREFUSED$/, "connection-refused"],
  [/^(EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL)$/, "destination-IP-unroutable"],
  [/^ETIMEDOUT$/, "connection-timeout"],
  [/^(EMFILE|ENFILE)$/, "connection-limit-reached"],
  [/^(ECONNRESET|ECONNABORTED|EPIPE|UND_ERR_SOCKET|UND_ERR_DESTROYED)$/, "connection-terminated"],
  [/^(ERR_SSL_|EPROTO$)/, "TLS-protocol-error"],
  [/^UND_ERR_HEADERS_OVERFLOW$/, "HTTP-response-header-section-size"],
  [/^UND_ERR_REQ_CONTENT_LENGTH_MISMATCH$/, "HTTP-request-body-size"],
  [/^UND_ERR_RES_CONTENT_LENGTH_MISMATCH$/, "HTTP-response-incomplete"],
  [/^(HPE_|UND_ERR_INVALID_ARG$)/, "HTTP-protocol-error"],
];

/** Names what went wrong. Guests read the message, so it holds the error's code and never an address. */
export function toTransferFailure(error: unknown, otherwise = "internal-error"): TransferFailure {
  const { code, name, message, errorCode: known } = error as NodeJS.ErrnoException & Partial<TransferError>;
  if (known) return new TransferFailure(known, message);
  const errorCode = ERROR_CODES.find(([pattern]) => pattern.test(code ?? ""))?.[1] ?? otherwise;
  return new TransferFailure(errorCode, `The request failed with ${code ?? name}.`);
}

/** The two ways in which outbound HTTP touches the network. They default to the system's. */
export interface Network {
  lookup?: (hostname: string) => Promise<LookupAddress[]>;
  connect?: (options: TcpNetConnectOpts) => Socket;
}

/** DNS look-ups cannot be cancelled and may outlive their requests, so they need a bound of their own. */
const MAX_PENDING_LOOKUPS = 256;
/** Node gives an address up when it tries the next, and its own 250 ms are too few for a host on another continent. */
const ATTEMPT_MS = 1000;
const KEEP_ALIVE_DELAY_MS = 60_000;

/** All that has been allocated for use on the Internet. Mapped and compatible IPv4 addresses lie outside it. */
const GLOBAL_IPV6 = ipaddr.IPv6.parseCIDR("2000::/3");
/** On an IPv6-only network, every IPv4 host is reached through this prefix. */
const NAT64 = ipaddr.IPv6.parseCIDR("64:ff9b::/96");
/** Azure's platform endpoint, which is numbered like a public address and is not one. */
const AZURE_WIRE_SERVER = "168.63.129.16";

/** Opens sockets, and only to the addresses that the endpoint's `reach` allows. */
export class Dialer {
  readonly #lookup: NonNullable<Network["lookup"]>;
  readonly #connect: NonNullable<Network["connect"]>;
  /** By tenant and name, so that nobody joins a look-up that waits behind another tenant's. */
  readonly #pendingLookups = new Map<string, Promise<LookupAddress[]>>();
  readonly #lookupShares = new Shares(MAX_PENDING_LOOKUPS);
  /** For each tenant, a promise that its queued look-ups have ended. Node runs only two at once, so they take turns. */
  readonly #lastLookups = new Map<string, Promise<unknown>>();

  constructor(network: Network) {
    this.#lookup = network.lookup ?? ((hostname) => lookup(hostname, { all: true }));
    this.#connect = network.connect ?? connect;
  }

  /** Nothing is sent on the socket, not even a TLS greeting, before its address has been checked. */
  async dial({ origin, reach }: Endpoint, tenant: string | null, signal: AbortSignal): Promise<Socket> {
    const host = origin.hostname.replace(/^\[|\]$/g, "");
    const port = portOf(origin);
    const isReachable = (address = ""): boolean => reach === "any" || isPublicAddress(address);
    const addresses = (await this.#resolve(host, tenant)).filter(({ address }) => isReachable(address));
    if (addresses.length === 0) throw prohibited(origin);
    signal.throwIfAborted();

    const socket = this.#connect({
      host,
      port,
      // Node tries the addresses that were checked, in turn, and does not ask DNS a second time.
      autoSelectFamily: true,
      autoSelectFamilyAttemptTimeout: ATTEMPT_MS,
      lookup: (_host, _options, found) => process.nextTick(found, null, addresses),
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_DELAY_MS,
    });
    try {
      await once(socket, "connect", { signal });
      if (!isReachable(socket.remoteAddress)) throw prohibited(origin);
      return origin.protocol === "https:" ? await secure(socket, host, signal) : socket;
    } catch (error) {
      socket.destroy();
      throw toTransferFailure(error, "connection-refused");
    }
  }

  async #resolve(host: string, tenant: string | null): Promise<LookupAddress[]> {
    if (isIP(host)) return [{ address: host, family: isIP(host) }];
    const key = `${tenant ?? ""} ${host}`;
    let pending = this.#pendingLookups.get(key);
    if (!pending) {
      if (!this.#lookupShares.hasRoom(tenant)) {
        throw new TransferFailure("connection-limit-reached", "Too many names are being looked up.");
      }
      this.#lookupShares.take(tenant);
      pending = (tenant === null ? this.#lookup(host) : this.#lookUpInTurn(host, tenant)).finally(() => {
        this.#pendingLookups.delete(key);
        this.#lookupShares.giveBack(tenant);
      });
      this.#pendingLookups.set(key, pending);
    }
    return pending.catch(({ code }: NodeJS.ErrnoException) => {
      throw new TransferFailure("DNS-error", `Looking up ${host} failed with ${code}.`);
    });
  }

  #lookUpInTurn(host: string, tenant: string): Promise<LookupAddress[]> {
    const lookup = Promise.resolve(this.#lastLookups.get(tenant)).then(() => this.#lookup(host));
    const ended = Promise.allSettled([lookup]).then(() => {
      if (this.#lastLookups.get(tenant) === ended) this.#lastLookups.delete(tenant);
    });
    this.#lastLookups.set(tenant, ended);
    return lookup;
  }
}

async function secure(plain: Socket, host: string, signal: AbortSignal): Promise<Socket> {
  // Server Name Indication takes neither an address nor a trailing dot.
  const servername = isIP(host) ? undefined : host.replace(/\.$/, "");
  const socket = connectTls({ socket: plain, host, servername, ALPNProtocols: ["http/1.1"] });
  try {
    await once(socket, "secureConnect", { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw toTransferFailure(error, socket.authorizationError ? "TLS-certificate-error" : "TLS-protocol-error");
  }
}

function prohibited(origin: URL): TransferFailure {
  const entry = `${origin.hostname}:${portOf(origin)}`;
  const message = `${origin.hostname} has no public address. To reach it, add "${entry}" to http_allowed.`;
  return new TransferFailure("destination-IP-prohibited", message);
}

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
