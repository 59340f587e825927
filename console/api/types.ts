/** The management API's types, from the gateway's schemas. Only types cross over, so the bundle gets none of its code. */
import type { ApiResponse, Catalog, RunView, Stats, TenantLine, TraceView } from "../../gateway/admin/responses.ts";

export type * from "../../gateway/admin/responses.ts";
export type * from "../../sdk/pages/types.ts";

export type GuestStats = Stats["guests"][number];
export type SocketStats = Stats["sockets"];
export type Breaker = Stats["breakers"][number];
export type Hook = Catalog["hooks"][number];
export type Span = TraceView["spans"][number];
export type ScriptSource = ApiResponse<"GET /tenants/{tenant}/scripts/{name}">;
/** Names one of a tenant's scripts. */
export type ScriptRef = { tenant: string; name: string };
export type RunStatus = RunView["status"];
export type RunError = NonNullable<RunView["error"]>;
/** What the lines of a trace and of a tenant's log have in common. */
export type Line = Pick<TraceView["lines"][number], "level" | "message" | "stack"> & Pick<TenantLine, "fields">;
