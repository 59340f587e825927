import { isHeaderName } from "./headers.ts";

export interface Cookie {
  value: string;
  /** In seconds. 0 deletes the cookie. */
  maxAge?: number;
  expires?: Date;
  domain?: string;
  /** Default `/`. */
  path?: string;
  httpOnly?: boolean;
  secure?: boolean;
  sameSite?: "Strict" | "Lax" | "None";
}

/** A `Set-Cookie` value. The cookie's own value is percent-encoded, so it may be any text. */
export function formatCookie(name: string, cookie: string | Cookie): string {
  if (!isHeaderName(name)) throw new TypeError(`${JSON.stringify(name)} is not a valid cookie name`);
  const options: Cookie = typeof cookie === "string" ? { value: cookie } : cookie;
  const parts = [`${name}=${encodeURIComponent(options.value)}`, `Path=${options.path ?? "/"}`];
  if (options.domain) parts.push(`Domain=${options.domain}`);
  if (options.maxAge !== undefined) parts.push(`Max-Age=${Math.floor(options.maxAge)}`);
  if (options.expires) parts.push(`Expires=${options.expires.toUTCString()}`);
  if (options.httpOnly) parts.push("HttpOnly");
  if (options.secure) parts.push("Secure");
  if (options.sameSite) parts.push(`SameSite=${options.sameSite}`);
  if (parts.some((part) => part.includes(";"))) throw new TypeError(`An attribute of cookie "${name}" holds a ";"`);
  return parts.join("; ");
}
