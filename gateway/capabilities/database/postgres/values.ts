/** Values travel as text, and PostgreSQL gives each parameter the type that its place in the statement asks for. */
import pg from "pg";
import type { Value } from "../../services/interfaces.ts";
import { NULL, readTimestamp } from "../results.ts";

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

export function fromPostgres(text: string | null, type: number): Value {
  return text === null ? NULL : (READERS.get(type) ?? asText)(text);
}

export function toPostgres(value: Value): string | Uint8Array | null {
  if (value.tag === "null") return null;
  if (value.tag === "timestamp") return new Date(value.val).toISOString();
  return value.tag === "bytes" ? value.val : String(value.val);
}
