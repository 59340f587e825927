/** What keeps a response that a tenant wrote from acting on the origin that serves it. */
import type { HeaderList } from "../../sdk/http/headers.ts";

/** Response headers that affect the whole origin in a browser, or that instruct a proxy in front of the gateway. */
const ORIGIN_WIDE_HEADERS = new Set([
  "accept-ch",
  "alt-svc",
  "clear-site-data",
  "content-security-policy",
  "critical-ch",
  "nel",
  "origin-agent-cluster",
  "report-to",
  "service-worker-allowed",
  "set-cookie2",
  "set-login",
  "strict-transport-security",
  "surrogate-control",
  "use-as-dictionary",
  "x-content-type-options",
  "x-lighttpd-send-file",
  "x-reproxy-url",
  "x-sendfile",
]);

/** A page in a sandbox has an origin of its own, and runs no script. */
export const SANDBOX: HeaderList = [
  ["content-security-policy", "sandbox"],
  ["x-content-type-options", "nosniff"],
];

export function actsOnOrigin(name: string, value: string): boolean {
  // Other challenges make a browser ask for a password in the origin's name.
  const prompts = name === "www-authenticate" && /\b(basic|digest|ntlm|negotiate)\b/i.test(value);
  return prompts || ORIGIN_WIDE_HEADERS.has(name) || name.startsWith("x-accel-");
}
