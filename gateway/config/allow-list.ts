/** The patterns of `http_allowed`. */

/** Which addresses a request may connect to. */
export type Reach = "public" | "any";

interface HostPattern {
  /** `*`, `*.` and a domain, or one host in its canonical spelling. */
  host: string;
  port: number | undefined;
}

const PATTERN = /^(?:\*|(\*\.)?(\[[^\]]+\]|[^\s*:/\\?#@,[\]]+))(?::(\d{1,5}))?$/;
const MAX_PORT = 65_535;

/** Why `pattern` cannot stand in `http_allowed`, as the end of a sentence; undefined if it can. */
export function hostPatternFault(pattern: string): string | undefined {
  if (parsePattern(pattern)) return undefined;
  if (pattern.includes("/")) return 'must be a host without a scheme or path, such as "api.example.com"';
  return 'must look like "api.example.com", "*.example.com", "localhost:8080", "[::1]:8080" or "*"';
}

/** How far `patterns` let a request to `url` go; undefined if none of them names its host. */
export function reachOf(patterns: string[], url: URL): Reach | undefined {
  const host = withoutRootDot(url.hostname);
  const port = portOf(url);
  let reach: Reach | undefined;
  for (const pattern of patterns.map(parsePattern)) {
    if (!pattern || (pattern.port ?? port) !== port) continue;
    const isWildcard = pattern.host.startsWith("*");
    if (isWildcard ? !host.endsWith(pattern.host.slice(1)) : host !== pattern.host) continue;
    if (!isWildcard && pattern.port !== undefined) return "any";
    reach = "public";
  }
  return reach;
}

export function portOf(url: URL): number {
  return Number(url.port || (url.protocol === "https:" ? 443 : 80));
}

function parsePattern(pattern: string): HostPattern | undefined {
  const match = PATTERN.exec(pattern);
  if (!match) return undefined;
  const [, wildcard = "", name, digits] = match;
  const port = digits === undefined ? undefined : Number(digits);
  if (port !== undefined && (port === 0 || port > MAX_PORT)) return undefined;
  if (name === undefined) return { host: "*", port };
  // Parsed as a request's host is, so that case, international names and the spellings of an address all agree.
  // With a label in front, only a domain parses.
  const label = wildcard && "a.";
  const host = URL.parse(`http://${label}${name}`)?.hostname.slice(label.length);
  if (!host || host.startsWith(".") || host.includes("*")) return undefined;
  return { host: wildcard + withoutRootDot(host), port };
}

function withoutRootDot(host: string): string {
  return host.endsWith(".") ? host.slice(0, -1) : host;
}
