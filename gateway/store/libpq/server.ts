/** Finds the right server among those that a URL names, and finds it again after a failover. */
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { type ClientOptions, PostgresClient } from "./client.ts";
import type { Parameters } from "./parameters.ts";
import { type Address, type Settings, tlsOptions, toSettings } from "./settings.ts";

const CONNECT_TIMEOUT_MS = 3000;

/** The SQLSTATE of a write on a standby, or in a session that is read-only for another reason. */
export const READ_ONLY = "25006";
/** No line of pg_hba.conf admits the connection. One may admit it without TLS. */
const NOT_ADMITTED = "28000";

/** The kind of server that a URL asks for. */
interface WantedRole {
  fits(client: PostgresClient): boolean;
  /** Whether a server that does not fit is better than none. */
  isPreference?: boolean;
  seeksPrimary?: boolean;
}

/** By `target_session_attrs`. */
const WANTED_ROLES: Record<string, WantedRole> = {
  unset: { fits: ({ isReadOnly }) => !isReadOnly, isPreference: true, seeksPrimary: true },
  any: { fits: () => true },
  "read-write": { fits: ({ isReadOnly }) => !isReadOnly, seeksPrimary: true },
  primary: { fits: ({ isStandby }) => !isStandby, seeksPrimary: true },
  "read-only": { fits: ({ isReadOnly }) => isReadOnly },
  standby: { fits: ({ isStandby }) => isStandby },
  "prefer-standby": { fits: ({ isStandby }) => isStandby, isPreference: true },
};

const NO_TLS = "The server does not support SSL connections";
const UNTRUSTED = /CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/;

type Failure = Error & { code?: string; syscall?: string; errors?: Failure[] };

/** A name with several addresses fails with one error for each. */
function firstOf(error: Failure): Failure {
  return error.errors?.[0] ?? error;
}

function mayWorkWithoutTls(error: Failure): boolean {
  if (error instanceof pg.DatabaseError) return error.code === NOT_ADMITTED;
  return error.code !== "ETIMEDOUT" && error.syscall !== "connect" && error.syscall !== "getaddrinfo";
}

function explain({ message, code = "" }: Failure, { parameters: { sslmode } }: Settings): string {
  if (message === NO_TLS) return `it has no TLS, which sslmode=${sslmode} demands. For plain text, set sslmode=disable`;
  if (!UNTRUSTED.test(code)) return message;
  return (
    `its certificate is not trusted: ${message}. Name its issuer's file with sslrootcert, or for libpq's ` +
    "weaker checks set sslmode=require&uselibpqcompat=true"
  );
}

function describeRole({ isStandby, isReadOnly }: PostgresClient): string {
  return isStandby ? "a standby" : isReadOnly ? "a read-only primary" : "a primary that takes writes";
}

function shuffled<Item>(items: Item[]): Item[] {
  const ranked = items.map((item) => ({ item, rank: Math.random() }));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
}

export class PostgresServer {
  readonly #settings: Settings;
  readonly #options: ClientOptions;
  readonly #wanted: WantedRole;
  /** The connections that were made since the primary last moved. */
  #current = new WeakSet<PostgresClient>();
  /** It is tried first, so that not every connection waits for a host that has gone. */
  #lastPrimary: Address | undefined;
  #probing: Promise<void> | undefined;

  /** Throws a `UserError` for parameters that it cannot honour. */
  constructor(parameters: Parameters, options: ClientOptions) {
    this.#settings = toSettings(parameters);
    this.#options = options;
    this.#wanted = WANTED_ROLES[parameters.target_session_attrs ?? "unset"] as WantedRole;
  }

  /** False if the URL asks for a standby, or for a server that is read-only. */
  get takesWrites(): boolean {
    return this.#wanted.seeksPrimary || this.#wanted === WANTED_ROLES.any;
  }

  /** Rejects with what became of each host, or with a `UserError` for a file of its own that it cannot read. */
  async connect(): Promise<PostgresClient> {
    const { addresses, tls, parameters } = this.#settings;
    const ssl = tls !== "off" && (await tlsOptions(this.#settings));
    const ordered = parameters.load_balance_hosts === "random" ? shuffled(addresses) : addresses;
    const reasons: string[] = [];
    let fallback: PostgresClient | undefined;
    for (const address of new Set(this.#lastPrimary ? [this.#lastPrimary, ...ordered] : ordered)) {
      const fail = (reason: string): undefined => void reasons.push(`${address.host}:${address.port}: ${reason}`);
      const client = await this.#open(address, ssl).catch((error) => fail(explain(firstOf(error), this.#settings)));
      if (!client) continue;
      this.#current.add(client);
      if (this.#wanted.fits(client)) {
        fallback?.close();
        if (this.#wanted.seeksPrimary) this.#lastPrimary = address;
        return client;
      }
      fail(`it is ${describeRole(client)}, and target_session_attrs is ${parameters.target_session_attrs}`);
      if (this.#wanted.isPreference && !fallback) fallback = client;
      else client.close();
    }
    if (fallback) return fallback;
    throw new Error(reasons.join("; "));
  }

  /** Whether the primary has moved since this connection was made. */
  isLeftBehind(client: PostgresClient): boolean {
    return !this.#current.has(client);
  }

  /**
   * For a connection that takes no writes: whether a new one would, as when a name or a proxy now leads to another
   * server. If so, every connection that is open is left behind. Never rejects.
   */
  async hasMoved(client: PostgresClient): Promise<boolean> {
    if (this.takesWrites && !this.isLeftBehind(client)) {
      this.#probing ??= this.#probe().finally(() => {
        this.#probing = undefined;
      });
      await this.#probing;
    }
    return this.isLeftBehind(client);
  }

  async #probe(): Promise<void> {
    const client = await this.connect().catch(() => undefined);
    client?.close();
    if (client && !client.isReadOnly) this.#current = new WeakSet();
  }

  /** As in libpq, a socket has no TLS in any mode. */
  async #open(address: Address, ssl: ConnectionOptions | false): Promise<PostgresClient> {
    const { tls, parameters } = this.#settings;
    const timeoutMs = Number(parameters.connect_timeout) * 1000 || CONNECT_TIMEOUT_MS;
    const open = (using: typeof ssl): Promise<PostgresClient> =>
      new PostgresClient(this.#settings, address, using, this.#options).open(timeoutMs);
    if (address.host.startsWith("/")) return open(false);
    return open(ssl).catch((error: Failure) => {
      if (tls !== "optional" || !mayWorkWithoutTls(firstOf(error))) throw error;
      return open(false).catch((second: Failure) => {
        throw second.code === NOT_ADMITTED && error.message !== NO_TLS ? error : second;
      });
    });
  }
}
