import { type Fault, overloaded } from "../core/fault.ts";
import { lazyImport, ShortageError } from "../core/lazy.ts";
import type { Exchange, Reply } from "./exchange.ts";

/** Serves the paths below one prefix. `rest` is what follows the prefix, and starts with `/`. */
export type Mount = (exchange: Exchange, rest: string) => Reply | Promise<Reply>;

export const NO_ROUTE: Fault = { code: "NOT_FOUND", detail: "Nothing is served at this path." };

/** Splits `/a/b/c` into `a`, decoded, and `/b/c`, as it was. The rest of `/a` is `/`. */
export function firstSegment(path: string): [segment: string, rest: string] {
  const end = path.indexOf("/", 1);
  const segment = end < 0 ? path.slice(1) : path.slice(1, end);
  return [decodeSegment(segment), end < 0 ? "/" : path.slice(end)];
}

/** Undefined unless `text` is valid percent-encoded UTF-8. */
export function decodePercents(text: string): string | undefined {
  try {
    return text.includes("%") ? decodeURIComponent(text) : text;
  } catch {
    return undefined;
  }
}

/** A malformed escape stays as it is, and so names nothing. */
export function decodeSegment(segment: string): string {
  return decodePercents(segment) ?? segment;
}

/** `path` as a `Location` on this site. A browser takes `//x` and `/\x` for another. */
export function localPath(path: string): string {
  return path.replace(/^[/\\]+/, "/");
}

/** A mount whose code is loaded by its first request, or by a later one if there is a shortage then. */
export function lazyMount(load: () => Promise<Mount>): Mount {
  const loading = lazyImport(load);
  return (exchange, rest) =>
    loading.get().then(
      (mount) => mount(exchange, rest),
      (thrown) => (thrown instanceof ShortageError ? overloaded(thrown.message) : Promise.reject(thrown)),
    );
}

export function methodNotAllowed(allowed: string[]): Fault {
  const allow = allowed.join(", ");
  return { code: "METHOD_NOT_ALLOWED", detail: `This path takes ${allow}.`, headers: [["allow", allow]] };
}

/** `mount`, for GET and HEAD only. */
export function readOnly(mount: Mount): Mount {
  return (exchange, rest) =>
    exchange.method === "GET" || exchange.method === "HEAD" ? mount(exchange, rest) : methodNotAllowed(["GET", "HEAD"]);
}
