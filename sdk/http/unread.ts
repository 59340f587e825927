/**
 * JSON that the host has checked and the guest has not parsed. It is a proxy for an empty object or array, which is filled
 * when code first looks inside. Until then it can be sent on as the bytes that it came as, which costs no parsing, and
 * keeps what parsing loses, such as the digits of a large integer.
 */
import type { Payload } from "./body.ts";
import { setOwn } from "./headers.ts";

/** What the host found a body to be. */
export type JsonShape = "object" | "array";

/** A body that is in the guest, or that can be read from the host. */
export interface BodySource {
  /** Text where the body is plain UTF-8. Absent while the body is still with the host. */
  payload?: Payload;
  read?(as: "payload" | "bytes" | "content"): Payload;
  /** Takes the place of `JSON.parse` for a text that may be costly. Throws an early 400 if it is too costly. */
  parse?(text: string): unknown;
  whileReading?<Value>(work: () => Value): Value;
}

/** Runs the SDK's own work on a large request body, so that a limit which that meets is a 413 and no failure. */
export function whileReading<Value>(source: BodySource | undefined, work: () => Value): Value {
  return source?.whileReading ? source.whileReading(work) : work();
}

interface Handler extends ProxyHandler<object> {
  source: BodySource | undefined;
}

/** The members that `await` reads of any value. A body that has one of these names is parsed at once. */
export const ASKED_BY_AWAIT = ["then", "constructor"];

/** Taken before a module's `JSON.parse` is made to check the depth, which the host has done. */
const { parse } = JSON;
const { push } = Array.prototype;
/** How many items are pushed in one call. Each argument takes room on the engine's stack. */
const ITEMS_AT_ONCE = 1024;

const handlers = new WeakMap<object, Handler>();

const OPERATIONS =
  "get set has ownKeys deleteProperty defineProperty getOwnPropertyDescriptor preventExtensions setPrototypeOf";

/** Each trap fills the target and then removes them all, so that the proxy only passes things on. */
const TRAPS = Object.create(null);
for (const trap of OPERATIONS.split(" ")) {
  const proceed = Reflect.get(Reflect, trap);
  TRAPS[trap] = function (this: Handler, target: object, key: unknown, ...rest: unknown[]): unknown {
    // JSON has no symbols.
    if (trap !== "get" || (typeof key !== "symbol" && !ASKED_BY_AWAIT.includes(key as string))) {
      whileReading(this.source, () => fill(this, target));
    }
    return proceed(target, key, ...rest);
  };
}

function fill(handler: Handler, target: object): void {
  const { payload, read, parse: parseCostly } = handler.source as BodySource;
  const parsed = (parseCostly ?? parse)((payload ?? read?.("payload")) as string);
  if (Array.isArray(target)) {
    // An earlier attempt may have run out of memory halfway.
    target.length = 0;
    for (let at = 0; at < parsed.length; at += ITEMS_AT_ONCE) push.apply(target, parsed.slice(at, at + ITEMS_AT_ONCE));
  } else if (!Object.hasOwn(parsed, "__proto__")) Object.assign(target, parsed);
  else for (const key of Object.keys(parsed)) setOwn(target as Record<string, unknown>, key, parsed[key]);
  handler.source = undefined;
  Object.setPrototypeOf(handler, null);
}

export function unreadJson(source: BodySource, shape: JsonShape): object {
  const handler = { __proto__: TRAPS, source };
  const proxy = new Proxy(shape === "array" ? [] : {}, handler as Handler);
  handlers.set(proxy, handler);
  return proxy;
}

/** Where `value` came from, if it is JSON that no code has looked inside. */
export function sourceIfUnread(value: unknown): BodySource | undefined {
  return handlers.get(value as object)?.source;
}
