/** One connection to PostgreSQL, for the gateway's own store and for guests alike. */
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { type Address, findPassword, type Settings } from "./settings.ts";

/** Sent as start-up parameters of their own. These outrank the URL's `options`, and PgBouncer passes them on. */
const SESSION = { TimeZone: "UTC", DateStyle: "ISO" };

/** Not libpq's, but node-postgres takes them from a URL. */
const TIMEOUTS = ["statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout"];

const READ_ROLE = `SELECT pg_catalog.pg_backend_pid()::text AS pid, pg_catalog.pg_is_in_recovery() AS standby,
  pg_catalog.current_setting('transaction_read_only') = 'on' AS read_only`;

const UNBOUND = "channel_binding=require is set, and the server did not offer SCRAM with channel binding over TLS";

/** What the driver has and its types leave out. */
type Wire = pg.Connection & {
  connect(portOrPath: number | string, host?: string): void;
  cancel(processId: number, secretKey: number): void;
};

export type ClientOptions = Pick<pg.ClientConfig, "pipeline" | "types" | "query_timeout">;

export class PostgresClient extends pg.Client {
  declare readonly processID: number;
  declare readonly secretKey: number;
  isClosed = false;
  isStandby = false;
  isReadOnly = false;
  /** Whether a pooler such as PgBouncer is in between, which may give each transaction another session. */
  isPooled = false;
  readonly #settings: Settings;
  /** How far the server has come in proving that it holds the certificate that it showed. */
  #binding: "none" | "offered" | "proved" = "none";

  constructor(settings: Settings, address: Address, ssl: ConnectionOptions | false, options: ClientOptions) {
    const { channel_binding = "disable", sslnegotiation = "postgres" } = settings.parameters;
    super({
      ...options,
      ...address,
      user: settings.user,
      database: settings.database,
      password: async () => {
        if (channel_binding === "require" && this.#binding === "none") throw new Error(UNBOUND);
        return findPassword(settings, address);
      },
      ssl,
      sslnegotiation: ssl ? sslnegotiation : "postgres",
      enableChannelBinding: !!ssl && channel_binding !== "disable",
      keepAlive: true,
    } as pg.ClientConfig);
    this.#settings = settings;
    // An error with no listener would end the process.
    this.on("error", () => this.close());
    this.connection.on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
      if (ssl && mechanisms.includes("SCRAM-SHA-256-PLUS")) this.#binding = "offered";
    });
    // A server can ask for the password itself even after it has made that offer.
    for (const request of ["authenticationCleartextPassword", "authenticationMD5Password"]) {
      this.connection.on(request, () => {
        this.#binding = "none";
        if (channel_binding === "require") this.connection.stream.destroy(new Error(UNBOUND));
      });
    }
    this.connection.on("authenticationSASLFinal", () => {
      if (this.#binding === "offered") this.#binding = "proved";
    });
  }

  /** The settings that the session starts with. */
  get session(): Record<string, string> {
    const { application_name, fallback_application_name = "mik" } = this.#settings.parameters;
    return { ...SESSION, client_encoding: "UTF8", application_name: application_name ?? fallback_application_name };
  }

  /** Replaces the driver's, which has no place for `SESSION`, and fills its gaps from this thread's variables. */
  getStartupConf(): Record<string, string | undefined> {
    const { user, database, parameters } = this.#settings;
    const given = ["options", ...TIMEOUTS].filter((name) => parameters[name]).map((name) => [name, parameters[name]]);
    return { user, database, ...Object.fromEntries(given), ...this.session };
  }

  /** Connects, and learns what it has reached. After a rejection it is closed. */
  async open(timeoutMs: number): Promise<this> {
    const late = (): Error => Object.assign(new Error(`no answer within ${timeoutMs} ms`), { code: "ETIMEDOUT" });
    const timer = setTimeout(() => this.connection.stream.destroy(late()), timeoutMs);
    try {
      await this.connect();
      if (this.#settings.parameters.channel_binding === "require" && this.#binding !== "proved")
        throw new Error(UNBOUND);
      await this.look();
      return this;
    } catch (error) {
      this.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Updates `isStandby`, `isReadOnly` and `isPooled`. A pooler shows itself by making up the client's process id. */
  async look(): Promise<void> {
    const { pid, standby, read_only } = (await this.query(READ_ROLE)).rows[0];
    this.isPooled = Number(pid) !== this.processID;
    this.isStandby = standby;
    this.isReadOnly = read_only;
  }

  /** Ends the session, and waits for no answer, which a paused server would never give. A running query is rejected. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    void this.end();
    this.connection.stream.destroy();
  }

  /** Cancels the running query over a second socket. A server does not notice a closed one until the query has ended. */
  cancelQuery(timeoutMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wire = new pg.Connection() as Wire;
      const timer = setTimeout(() => wire.stream.destroy(), timeoutMs);
      const done = (): void => resolve(clearTimeout(timer));
      wire.on("connect", () => wire.cancel(this.processID, this.secretKey));
      wire.on("error", done).on("end", done);
      if (this.host.startsWith("/")) wire.connect(`${this.host}/.s.PGSQL.${this.port}`);
      else wire.connect(this.port, this.host);
    });
  }
}
