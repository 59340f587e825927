/** `host.kv`: durable JSON values by key. Each tenant has one space of them, and so has each of the platform's guests. */
import { asText, toServiceError } from "../data/service.ts";
import { type AnyBody, isBinary, toBytes } from "../http/body.ts";
import {
  type Answer,
  type Channel,
  DONE,
  type Fake,
  type GuestFault,
  localChannel,
  type Message,
  nothing,
  type Port,
} from "../runtime/channel.ts";
import { checkOptions, NO_OPTIONS } from "../runtime/options.ts";
import { MAX_VALUE_BYTES } from "./events.ts";

export interface Kv {
  /** Null when there is no such key. */
  get<Value = AnyBody>(key: string): Promise<Value | null>;
  /** Resolves once the value is on disk. Without `ttlSeconds`, the key does not expire. */
  set(key: string, value: unknown, options?: { ttlSeconds?: number }): Promise<void>;
  /** Whether the key was there. */
  delete(key: string): Promise<boolean>;
  /** The keys that start with `prefix`, in order. All of them, unless there is a `limit`. */
  list(prefix?: string, options?: { after?: string; limit?: number }): Promise<string[]>;
  /** Atomic. A missing key counts from 0, and is given `ttlSeconds`; one that exists keeps its expiry. */
  incr(key: string, by?: number, options?: { ttlSeconds?: number }): Promise<number>;
}

/** The body of `set` is the value, as JSON. For `list`, `key` is the prefix, and `amount` the limit. */
export interface KvQuestion {
  verb: keyof Kv;
  key: string;
  ttlSeconds?: number;
  amount?: number;
  after?: string;
}

const MAX_KEY_BYTES = 512;
const MAX_TTL_SECONDS = 10 * 366 * 24 * 60 * 60;
/** For one question. `list` asks as often as it needs to. */
export const MAX_LISTED_KEYS = 1000;

export function kvFault(detail: string): GuestFault<"STORAGE_ERROR"> {
  return { code: "STORAGE_ERROR", detail };
}

export const NOT_A_COUNTER = kvFault(
  "incr needs a key that holds a whole number, and a result that a number holds exactly",
);
const VALUE_TOO_LARGE = kvFault(`A value may have ${MAX_VALUE_BYTES} bytes of JSON`);

/** Why a question is outside the limits. */
export function refuseKv(
  { verb, key, ttlSeconds, after = "" }: KvQuestion,
  valueBytes: number,
): GuestFault | undefined {
  const isKey = (text: string): boolean =>
    text.length <= MAX_KEY_BYTES && text.isWellFormed() && toBytes(text).length <= MAX_KEY_BYTES;
  if (!isKey(key) || !isKey(after) || (key === "" && verb !== "list")) {
    return kvFault(`A key must be text of 1 to ${MAX_KEY_BYTES} bytes`);
  }
  if (ttlSeconds !== undefined && !(ttlSeconds > 0 && ttlSeconds <= MAX_TTL_SECONDS)) {
    return kvFault("ttlSeconds must be above 0, and ten years at most");
  }
  return valueBytes > MAX_VALUE_BYTES ? VALUE_TOO_LARGE : undefined;
}

const PORT: Port = { name: "kv", toError: toServiceError };

function ttlOf(call: string, options: { ttlSeconds?: number } | undefined): number | undefined {
  if (typeof options === "number") throw new TypeError(`${call}() takes its expiry as { ttlSeconds }`);
  checkOptions(call, options, ["ttlSeconds"]);
  const ttlSeconds = options?.ttlSeconds;
  if (ttlSeconds === undefined || Number.isFinite(ttlSeconds)) return ttlSeconds;
  throw new TypeError("ttlSeconds must be a number");
}

function toJson(value: unknown): string {
  const json = isBinary(value) || value instanceof Map || value instanceof Set ? undefined : JSON.stringify(value);
  if (json === undefined) throw new TypeError("kv keeps JSON, and this value has none");
  return json;
}

function open(channel: Channel): Kv {
  const given = <Value>({ value }: Message<Value>): Value => value;
  function ask<Value, Result>(
    verb: keyof Kv,
    key: string,
    encode: () => [rest?: Partial<KvQuestion>, json?: string],
    read: (answer: Message<Value>) => Result,
  ): Promise<Result> {
    function toMessage(): Message<KvQuestion> {
      const [rest, body = ""] = encode();
      return { value: { verb, key: asText(key, "A key"), ...rest }, body };
    }
    return channel.askInOrder(PORT, toMessage, read);
  }
  const takingNothing = (call: string, extra: unknown) => (): [] => {
    checkOptions(call, extra, NO_OPTIONS);
    return [];
  };

  return {
    get: (key, extra?: unknown) =>
      ask("get", key, takingNothing("kv.get", extra), ({ body }) => JSON.parse((body as string) || "null")),
    set: (key, value, options) =>
      ask("set", key, () => [{ ttlSeconds: ttlOf("kv.set", options) }, toJson(value)], nothing),
    delete: (key, extra?: unknown) => ask("delete", key, takingNothing("kv.delete", extra), given<boolean>),
    incr(key, by = 1, options = undefined) {
      function encode(): [Partial<KvQuestion>] {
        if (!Number.isSafeInteger(by))
          throw new TypeError("A counter changes by a whole number: incr(key, by, options)");
        return [{ amount: by, ttlSeconds: ttlOf("kv.incr", options) }];
      }
      return ask("incr", key, encode, given<number>);
    },
    async list(prefix = "", options = undefined) {
      checkOptions("kv.list", options, ["after", "limit"]);
      const { after = "", limit = Number.MAX_SAFE_INTEGER } = options ?? {};
      if (!(Number.isInteger(limit) && limit > 0)) throw new TypeError("limit must be a whole number above 0");
      const keys: string[] = [];
      for (;;) {
        const page = {
          after: keys.at(-1) ?? asText(after, "after"),
          amount: Math.min(limit - keys.length, MAX_LISTED_KEYS),
        };
        const found = await ask("list", prefix, () => [page], given<string[]>);
        if (keys.push(...found) === limit || found.length < page.amount) return keys;
      }
    },
  };
}

export function stub(channel: Channel): { kv: Kv } {
  return { kv: open(channel) };
}

export interface TestKvOptions {
  /** What `kv` holds at first, or the `kv` of an earlier host to go on with. */
  kv?: Record<string, unknown> | Kv;
}

/** The gateway's order, which is that of the keys' UTF-8. */
function compareKeys(a: string, b: string): number {
  const [first, second] = [toBytes(a), toBytes(b)];
  const at = first.findIndex((byte, index) => byte !== second[index]);
  return at < 0 ? first.length - second.length : (first[at] as number) - (second[at] ?? -1);
}

/** A space in memory, with the gateway's limits on keys and values. */
export function testKv(initial: Record<string, unknown> = {}): Kv {
  const entries = new Map<string, { json: string; expiresAt: number }>();
  for (const [key, value] of Object.entries(initial))
    entries.set(key, { json: toJson(value), expiresAt: Number.POSITIVE_INFINITY });

  function answer({ value: question, body }: Message<KvQuestion, string>): Answer {
    const refusal = refuseKv(question, toBytes(body).length);
    if (refusal) return refusal;
    for (const [key, { expiresAt }] of entries) if (expiresAt <= Date.now()) entries.delete(key);
    const { verb, key, amount = 0, after = "", ttlSeconds = Number.POSITIVE_INFINITY } = question;
    const [known, expiresAt] = [entries.get(key), Date.now() + ttlSeconds * 1000];
    if (verb === "get") return { value: null, body: known?.json ?? "" };
    if (verb === "delete") return { value: entries.delete(key), body: "" };
    if (verb === "list") {
      const keys = [...entries.keys()].filter((each) => each.startsWith(key) && compareKeys(each, after) > 0);
      return { value: keys.sort(compareKeys).slice(0, amount), body: "" };
    }
    if (verb === "set") return entries.set(key, { json: body, expiresAt }) && DONE;
    const count = JSON.parse(known?.json ?? "0");
    if (!Number.isSafeInteger(count) || !Number.isSafeInteger(count + amount)) return NOT_A_COUNTER;
    entries.set(key, { expiresAt, ...known, json: String(count + amount) });
    return { value: count + amount, body: "" };
  }
  return open(localChannel((_, message) => answer(message as Message<KvQuestion, string>)));
}

export function fake({ kv }: TestKvOptions): Fake<{ kv: Kv }> {
  return { members: { kv: typeof kv?.get === "function" ? (kv as Kv) : testKv(kv as Record<string, unknown>) } };
}
