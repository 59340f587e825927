import type { HeaderList } from "./headers.ts";

/** The subject of a verified token. */
export interface User {
  id: string;
  email: string | null;
  scopes: string[];
  claims: Record<string, unknown>;
}

/** What the gateway knows about who is calling. It stays the same through every `host.call` of a request. */
export interface Caller {
  requestId: string;
  clientIp: string;
  user: User | null;
  tenant: string | null;
}

/** Only the gateway sets these: it removes them from whatever a client or a script sends. */
export function isCallerHeader(name: string): boolean {
  return name === "x-request-id" || name.startsWith("x-mik-");
}

/** Tells a module about its caller in headers, which components of any language can read. */
export function callerToHeaders({ requestId, clientIp, user, tenant }: Caller): HeaderList {
  const headers: HeaderList = [
    ["x-request-id", requestId],
    ["x-mik-client-ip", clientIp],
  ];
  if (user) headers.push(["x-mik-user", encodeURIComponent(JSON.stringify(user))]);
  if (tenant) headers.push(["x-mik-tenant", tenant]);
  return headers;
}
