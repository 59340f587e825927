/** The PostgreSQL engine. Values travel as text, and the server gives each parameter the type that its place needs. */
import pg from "pg";
import { ServiceError, type Violation } from "../../../sdk/data/service.ts";
import { ANSWER_WITHIN_MS, type Rows, unreachable, type Value } from "../services/service.ts";
import {
  collectRows,
  type DatabaseConnection,
  type Engine,
  MAX_RESULT_BYTES,
  NULL,
  readTimestamp,
  resultTooLarge,
  type Statement,
} from "./connection.ts";

type Reader = (text: string) => Value;

const { builtins } = pg.types;
/** Of booleans, small integers, floats, texts and UUIDs. Other arrays stay text. */
const ARRAY_TYPES = [1000, 1005, 1007, 1021, 1022, 1009, 1015, 2951];

const asText: Reader = (val) => ({ tag: "text", val });
const asInteger: Reader = (text) => ({ tag: "integer", val: BigInt(text) });
const asReal: Reader = (text) => ({ tag: "real", val: Number(text) });
const asJson: Reader = (val) => ({ tag: "json", val });

/** Sums and averages are of this type. It is a number where SQLite would give one, and text where that loses digits. */
const asNumeric: Reader = (text) => {
  const short = text.includes(".") ? text.replace(/\.?0*$/, "") : text;
  if (/^-?\d{1,19}$/.test(short) && BigInt.asIntN(64, BigInt(short)) === BigInt(short)) return asInteger(short);
  return short.replace(/\D/g, "").replace(/^0+/, "").length <= 15 ? asReal(short) : asText(text);
};

function asArray(type: number): Reader {
  const parse = pg.types.getTypeParser(type);
  return (text) => asJson(JSON.stringify(parse(text)));
}

const READERS = new Map<number, Reader>([
  [builtins.BOOL, (text) => ({ tag: "boolean", val: text === "t" })],
  [builtins.BYTEA, (text) => ({ tag: "bytes", val: pg.types.getTypeParser(builtins.BYTEA)(text) })],
  [builtins.INT2, asInteger],
  [builtins.INT4, asInteger],
  [builtins.INT8, asInteger],
  [builtins.FLOAT4, asReal],
  [builtins.FLOAT8, asReal],
  [builtins.NUMERIC, asNumeric],
  [builtins.JSON, asJson],
  [builtins.JSONB, asJson],
  [builtins.TIMESTAMP, readTimestamp],
  [builtins.TIMESTAMPTZ, readTimestamp],
  ...ARRAY_TYPES.map((type): [number, Reader] => [type, asArray(type)]),
]);

function fromPostgres(text: string | null, type: number): Value {
  return text === null ? NULL : (READERS.get(type) ?? asText)(text);
}

function toPostgres(value: Value): string | Uint8Array | null {
  if (value.tag === "null") return null;
  if (value.tag === "timestamp") return new Date(value.val).toISOString();
  return value.tag === "bytes" ? value.val : String(value.val);
}

/** A longer reply is cut off before the driver has buffered it. Bytes take twice their size on the wire. */
const MAX_REPLY_BYTES = 3 * MAX_RESULT_BYTES;

const VIOLATIONS: Record<string, Violation> = {
  23502: "not-null",
  23503: "foreign-key",
  23505: "unique",
  23514: "check",
};
/** The class of data exceptions, and a value too large for its index. */
const UNFIT_VALUE = /^(22|54000)/;
/** The SQLSTATEs with which a server ends a session. */
const SESSION_ENDED = /^(57P0|25P03)/;
const CHANGING = new Set(["INSERT", "UPDATE", "DELETE", "MERGE"]);
const DISCARD = "DISCARD ALL";
const UNPARSED = { getTypeParser: () => (text: string) => text };

/** What the driver has and its types leave out. */
type Client = pg.Client & { processID: number; secretKey: number };
type Wire = pg.Connection & {
  connect(portOrPath: number | string, host?: string): void;
  cancel(processId: number, secretKey: number): void;
};

/** Cancels a query over a second socket. A server does not notice a closed one until the query has ended. */
function cancelQuery({ host, port, processID, secretKey }: Client): Promise<void> {
  return new Promise((resolve) => {
    const wire = new pg.Connection() as Wire;
    const timer = setTimeout(() => wire.stream.destroy(), ANSWER_WITHIN_MS);
    const done = (): void => resolve(clearTimeout(timer));
    wire.on("connect", () => wire.cancel(processID, secretKey));
    wire.on("error", done).on("end", done);
    if (host.startsWith("/")) wire.connect(`${host}/.s.PGSQL.${port}`);
    else wire.connect(port, host);
  });
}

class PostgresConnection implements DatabaseConnection {
  broken = false;
  readonly #client: Client;
  #running = false;
  #replyBytes = 0;
  /** The outcome of a reset that was sent behind the last statement. */
  #discarding: Promise<unknown> | undefined;

  constructor(url: string) {
    this.#client = new pg.Client({
      connectionString: url,
      connectionTimeoutMillis: ANSWER_WITHIN_MS,
      keepAlive: true,
      pipeline: true,
      fallback_application_name: "mik",
      options: "-c TimeZone=UTC -c DateStyle=ISO",
    }) as Client;
    this.#client.on("error", () => {
      this.broken = true;
    });
  }

  async open(): Promise<this> {
    await this.#client.connect().catch(async (error) => {
      await this.destroy();
      throw unreachable(error);
    });
    this.#client.connection.stream.on("data", (chunk: Buffer) => {
      this.#replyBytes += chunk.length;
      if (this.#replyBytes > MAX_REPLY_BYTES) void this.destroy();
    });
    return this;
  }

  async run({ text }: Statement, params: Value[], isLast = false): Promise<Rows> {
    // In the extended protocol, the server too takes only one statement.
    const query = { text, values: params.map(toPostgres), rowMode: "array", types: UNPARSED, queryMode: "extended" };
    const { stream } = this.#client.connection;
    stream.cork();
    const result = this.#send(query as pg.QueryArrayConfig);
    this.#discarding = isLast ? this.#client.query(DISCARD) : undefined;
    // It is awaited only if the connection is kept.
    this.#discarding?.catch(() => undefined);
    stream.uncork();
    const { fields, rows, command, rowCount } = await result;
    return {
      columns: fields.map(({ name }) => name),
      rows: collectRows(rows, (row) => fields.map(({ dataTypeID }, index) => fromPostgres(row[index], dataTypeID))),
      changes: CHANGING.has(command) ? (rowCount ?? 0) : 0,
    };
  }

  /** Always discards everything, since any statement can call a function that sets something or takes a lock. */
  async reset(): Promise<void> {
    const discarding = this.#discarding ?? this.#client.query(DISCARD);
    this.#discarding = undefined;
    await discarding;
  }

  async destroy(): Promise<void> {
    const mustCancel = this.#running && !this.broken;
    if (!this.#running) void this.#client.end();
    this.broken = true;
    this.#client.connection.stream.destroy();
    if (mustCancel) await cancelQuery(this.#client);
  }

  async #send(query: pg.QueryArrayConfig): Promise<pg.QueryArrayResult> {
    this.#running = true;
    this.#replyBytes = 0;
    try {
      return await this.#client.query(query);
    } catch (error) {
      if (this.#replyBytes > MAX_REPLY_BYTES) throw resultTooLarge();
      if (error instanceof pg.DatabaseError && !SESSION_ENDED.test(error.code ?? "")) {
        const { code = "", message } = error;
        throw new ServiceError("QUERY_ERROR", message, UNFIT_VALUE.test(code) ? "data" : VIOLATIONS[code]);
      }
      this.broken = true;
      throw unreachable(error);
    } finally {
      this.#running = false;
    }
  }
}

export function postgresEngine(url: string): Engine {
  const connect = (): Promise<DatabaseConnection> => new PostgresConnection(url).open();
  return { dialect: "postgres", maxConnections: 10, maxWriters: 8, begin: "BEGIN", connect };
}
