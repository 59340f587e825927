import type { Method } from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";

const STANDARD = new Set(["GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"]);

export function toMethod(name: string): Method {
  return STANDARD.has(name) ? ({ tag: name.toLowerCase() } as Method) : { tag: "other", val: name };
}

export function nameOf(method: Method): string {
  return method.tag === "other" ? method.val : method.tag.toUpperCase();
}
