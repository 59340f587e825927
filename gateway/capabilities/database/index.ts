import {
  addBlob,
  type Blobs,
  type Cell,
  joinBlobs,
  type QueryResult,
  toRow,
} from "../../../sdk/capabilities/database.ts";
import { serviceNotFound } from "../../../sdk/data/service.ts";
import type { Dialect } from "../../../sdk/data/types.ts";
import type { Payload } from "../../../sdk/http/body.ts";
import type { Answer, Message } from "../../../sdk/runtime/channel.ts";
import { MAX_JSON_CHARS } from "../../sandbox/channel.ts";
import { fail, type Scope, type Steps } from "../../sandbox/component/scope.ts";
import type { Guest } from "../../sandbox/protocol.ts";
import { bytes, expect, fieldsOf, list, number, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import {
  askingService,
  findGranted,
  type MethodCodec,
  numeric,
  serviceCapability,
  serviceInterface,
} from "../services/capability.ts";
import type { Rows, Value } from "../services/service.ts";
import type { QueryAnswer } from "./service.ts";
import { keepShortcut, tryShortcut } from "./sqlite/shortcut.ts";

function toParams(cells: unknown, body: Payload): Value[] {
  const blobs = bytes(body);
  let blobsEnd = 0;
  return list(cells, (cell): Value => {
    if (cell === null) return { tag: "null" };
    if (typeof cell === "string") return { tag: "text", val: text(cell) };
    if (typeof cell === "boolean") return { tag: "boolean", val: cell };
    if (typeof cell === "number")
      return Number.isSafeInteger(cell) ? { tag: "integer", val: BigInt(cell) } : { tag: "real", val: cell };
    const { 0: tag, 1: first, 2: end } = fieldsOf(cell);
    if (tag === "json") return { tag, val: text(first) };
    if (tag === "real") return { tag, val: numeric(first) };
    if (tag === "timestamp") return { tag, val: number(first) };
    if (tag === "integer" && text(first).length <= 20) return { tag, val: BigInt.asIntN(64, BigInt(text(first))) };
    // Cells that shared their bytes could make a small message fill the host's memory.
    expect(tag === "bytes" && first === blobsEnd && number(end) >= blobsEnd, "a malformed parameter");
    blobsEnd = number(end);
    return { tag, val: blobs.subarray(number(first), blobsEnd) };
  });
}

function toCell(value: Value, blobs: Blobs): Cell {
  if (value.tag === "null") return null;
  if (value.tag === "bytes") return addBlob(blobs, value.val);
  if (value.tag === "json") return ["json", value.val];
  if (value.tag === "timestamp") return ["timestamp", value.val];
  if (value.tag === "integer")
    return Number.isSafeInteger(Number(value.val)) ? Number(value.val) : ["integer", `${value.val}`];
  if (Object.is(value.val, -0)) return ["real", "-0"];
  return value.tag === "real" && !Number.isFinite(value.val) ? ["real", `${value.val}`] : value.val;
}

/** Ready-made rows repeat their columns' names, which the limit on a result's size does not count. */
const MAX_REPEATED_CHARS = 256 * 1024;

function toResult({ columns, rows, changes }: Rows): Message<QueryResult> {
  const blobs: Blobs = [];
  const cells = rows.map((row) => row.map((value) => toCell(value, blobs)));
  const isPlain = changes === 0 && !cells.some((row) => row.some(Array.isArray));
  if (!isPlain || cells.length * columns.join().length > MAX_REPEATED_CHARS) {
    return { value: { columns, rows: cells, changes }, body: joinBlobs(blobs) };
  }
  return { value: cells.map((row) => toRow(row, columns, "")), body: "" };
}

function dialectOf(guest: Guest, service: string): Answer<Dialect> {
  const granted = findGranted(guest, "database", service);
  return granted
    ? { value: granted.isEmbedded ? "sqlite" : "postgres", body: "" }
    : serviceNotFound("database", service);
}

const METHODS: Record<string, MethodCodec> = {
  query: {
    args: ([within, sql, cells], body) => [optional(within, number), text(sql), toParams(cells, body)],
    result: (answer: QueryAnswer, guest, service) => toResult(keepShortcut(guest, service, answer)),
  },
  begin: { args: ([within]) => [optional(within, number)] },
  commit: { args: ([id]) => [number(id)] },
  rollback: { args: ([id]) => [number(id)] },
};

function* querying(
  scope: Scope,
  service: string,
  within: number | undefined,
  sql: string,
  params: Value[],
): Steps<Rows> {
  const rows = within === undefined && tryShortcut(scope.job, service, sql, () => params);
  if (rows) return rows;
  const answer = yield* askingService<QueryAnswer>(scope, "database", service, "query", [within, sql, params]);
  return keepShortcut(scope.guest, service, answer);
}

function databaseInterface(scope: Scope): object {
  return {
    ...serviceInterface(scope, "database", METHODS),
    dialect(service: string): Dialect {
      const answer = dialectOf(scope.guest, service);
      return "code" in answer ? fail({ code: answer.code, message: answer.detail }) : answer.value;
    },
    query: (service: string, within: number | undefined, sql: string, params: Value[]): Rows =>
      scope.perform(querying(scope, service, within, sql, params)),
  };
}

export const capability: Capability = {
  ...serviceCapability("database", METHODS),
  // A statement's text parameters are in its JSON.
  maxJsonChars: ({ services, maxBodyBytes }) =>
    MAX_JSON_CHARS + (services.some(({ kind }) => kind === "database") ? 2 * maxBodyBytes : 0),
  inline({ value, body }, job) {
    const { service, method, args } = fieldsOf(value);
    if (method === "dialect") return dialectOf(job.guest, text(service));
    const { 0: within, 1: sql, 2: cells } = fieldsOf(args);
    const rows =
      method === "query" && within === null && tryShortcut(job, text(service), text(sql), () => toParams(cells, body));
    return rows ? toResult(rows) : undefined;
  },
  interfaces: { "mik:host/database": databaseInterface },
};
