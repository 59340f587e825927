/** Between JavaScript's values and a database's. */

import { isBinary } from "../http/body.ts";
import { setOwn } from "../http/headers.ts";
import { bytesOf } from "../web/webidl.ts";
import { asText } from "./arguments.ts";
import type { Rows, Value } from "./host.ts";
import type { Row } from "./types.ts";

function fromObject(value: object, name: string): Value {
  if (isBinary(value)) return { tag: "bytes", val: bytesOf(value) };
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new TypeError(`${name} is an invalid date`);
    return { tag: "timestamp", val: value.getTime() };
  }
  // A Map, or a promise that was not awaited, would be stored as {}.
  if (Symbol.toStringTag in value) throw new TypeError(`${name} is a ${value[Symbol.toStringTag]}, which JSON loses`);
  return { tag: "json", val: JSON.stringify(value) };
}

export function toValue(value: unknown, index: number): Value {
  switch (typeof value) {
    case "string":
      return { tag: "text", val: asText(value, "A parameter") };
    case "number":
      return Number.isSafeInteger(value) ? { tag: "integer", val: BigInt(value) } : { tag: "real", val: value };
    case "boolean":
      return { tag: "boolean", val: value };
    case "bigint":
      if (value < -(2n ** 63n) || value >= 2n ** 63n) throw new RangeError(`$${index + 1} does not fit in 64 bits`);
      return { tag: "integer", val: value };
    case "object":
      return value === null ? { tag: "null" } : fromObject(value, `$${index + 1}`);
    default:
      throw new TypeError(`$${index + 1} is ${typeof value}. For no value, pass null`);
  }
}

function fromValue(value: Value): unknown {
  switch (value.tag) {
    case "null":
      return null;
    case "integer": {
      const number = Number(value.val);
      return Number.isSafeInteger(number) ? number : value.val;
    }
    case "timestamp":
      return new Date(value.val);
    case "json":
      return JSON.parse(value.val);
    default:
      return value.val;
  }
}

export function toRow(columns: Rows["columns"], values: Value[]): Row {
  const row: Row = {};
  for (let index = 0; index < columns.length; index++) {
    setOwn(row, columns[index] as string, fromValue(values[index] as Value));
  }
  return row;
}
