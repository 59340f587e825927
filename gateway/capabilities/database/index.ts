import {
  addBlob,
  type Blobs,
  type Cell,
  joinBlobs,
  type QueryResult,
  type RowShape,
  toRow,
} from "../../../sdk/capabilities/database.ts";
import { serviceNotFound } from "../../../sdk/data/service.ts";
import type { Dialect } from "../../../sdk/data/types.ts";
import type { Payload } from "../../../sdk/http/body.ts";
import type { Answer, Message } from "../../../sdk/runtime/channel.ts";
import { unpack } from "../../core/bytes.ts";
import { MAX_JSON_CHARS } from "../../sandbox/channel.ts";
import { type Coroutine, fail, type Scope } from "../../sandbox/component/scope.ts";
import type { Guest } from "../../sandbox/protocol.ts";
import { bytes, expect, fieldsOf, list, number, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import {
  askingService,
  findGranted,
  type MethodCodec,
  numeric,
  type ServiceMethod,
  serviceCapability,
  serviceInterface,
} from "../services/capability.ts";
import type { Rows, Value } from "../services/service.ts";
import type { ArrayValue } from "./connection.ts";
import type { QueryAnswer } from "./service.ts";
import { keepShortcut, tryShortcut } from "./sqlite/shortcut.ts";

/** A question's value, which comes back with its answer. */
interface Query extends ServiceMethod {
  shape?: RowShape;
}

function shapeOf(question: unknown): RowShape {
  const { shape } = fieldsOf(question);
  return shape === "arrays" || shape === "none" ? shape : undefined;
}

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
    if (tag === "json") return { tag, val: text(first), lossless: optional(end, text) } as ArrayValue;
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
  if (value.tag === "json") {
    const { elements } = value as ArrayValue;
    return elements ? ["array", elements.map((element) => toCell(element, blobs))] : ["json", value.val];
  }
  if (value.tag === "timestamp") return ["timestamp", value.val];
  if (value.tag === "integer")
    return Number.isSafeInteger(Number(value.val)) ? Number(value.val) : ["integer", `${value.val}`];
  if (Object.is(value.val, -0)) return ["real", "-0"];
  return value.tag === "real" && !Number.isFinite(value.val) ? ["real", `${value.val}`] : value.val;
}

/** The most column-name text in rows that are sent as objects. The limit on a result's size does not count it. */
const MAX_REPEATED_CHARS = 256 * 1024;

const MAX_WARNINGS = 100;
/** The lists of columns that each guest has been warned of on this thread. */
const warnings = new WeakMap<Guest, Set<string>>();

/** The name that two columns share, the first time that a guest meets them. */
function findNewClash(guest: Guest, columns: string[]): string | undefined {
  const seen = new Set<string>();
  const clash = columns.find((name) => seen.size === seen.add(name).size);
  if (clash === undefined) return undefined;
  const warned = warnings.get(guest) ?? new Set();
  const key = columns.join().slice(0, 1000);
  if (warned.has(key) || warned.size === MAX_WARNINGS) return undefined;
  warnings.set(guest, warned.add(key));
  return clash;
}

function toResult({ columns, rows, changes }: Rows, guest: Guest, shape: RowShape): Message<QueryResult> {
  const blobs: Blobs = [];
  const cells = (shape === "none" ? [] : rows).map((row) => row.map((value) => toCell(value, blobs)));
  const clash = shape === undefined ? findNewClash(guest, columns) : undefined;
  const isPlain = shape !== "arrays" && changes === 0 && !cells.some((row) => row.some(Array.isArray));
  if (!isPlain || clash !== undefined || cells.length * columns.join().length > MAX_REPEATED_CHARS) {
    return { value: { columns, rows: cells, changes, clash }, body: joinBlobs(blobs) };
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
): Coroutine<Rows> {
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

const common = serviceCapability("database", METHODS) as Required<Capability>;

export const capability: Capability = {
  ...common,
  check(question, job) {
    const checked = common.check(question, job);
    const shape = shapeOf(question.value);
    if (shape && !("code" in checked)) (checked.value as Query).shape = shape;
    return checked;
  },
  encode(answer, guest) {
    const { service, method, shape } = answer.value as Query;
    if (method !== "query") return common.encode(answer, guest);
    return toResult(keepShortcut(guest, service, unpack<QueryAnswer>(answer.body)), guest, shape);
  },
  // A statement's text parameters are in its JSON.
  maxJsonChars: ({ services, maxBodyBytes }) =>
    MAX_JSON_CHARS + (services.some(({ kind }) => kind === "database") ? 2 * maxBodyBytes : 0),
  inline({ value, body }, job) {
    const { service, method, args } = fieldsOf(value);
    if (method === "dialect") return dialectOf(job.guest, text(service));
    const { 0: within, 1: sql, 2: cells } = fieldsOf(args);
    const rows =
      method === "query" && within === null && tryShortcut(job, text(service), text(sql), () => toParams(cells, body));
    return rows ? toResult(rows, job.guest, shapeOf(value)) : undefined;
  },
  interfaces: { "mik:host/database": databaseInterface },
};
