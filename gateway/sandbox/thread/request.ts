import { callerToHeaders } from "../../../sdk/http/caller.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { GuestRequest } from "../../core/http.ts";
import type { Guest, Job, RequestEvent, RunEvent, SocketEvent, WireBody } from "../protocol.ts";

function fromRun({ id, attempt, event, schedule, input, method, path, headers: given }: RunEvent): JobRequest {
  const body = new TextEncoder().encode(input);
  const headers = new Map([["host", "localhost"]]);
  if (body.length > 0) headers.set("content-type", "application/json");
  for (const [name, value] of given) headers.set(name, value);
  if (body.length > 0) headers.set("content-length", String(body.length));
  headers.set("x-mik-run", id).set("x-mik-attempt", String(attempt));
  if (event) headers.set("x-mik-event", event);
  if (schedule) headers.set("x-mik-schedule", encodeURIComponent(schedule));
  return { method, path, headers: [...headers], body, isRun: true };
}

export type JobRequest = GuestRequest<WireBody> &
  Pick<RequestEvent, "arrival"> & { isRun?: true; socket?: SocketEvent };

/** The message is not the request's body, which the SDK would take for something to decode. */
function fromSocket(socket: SocketEvent): JobRequest {
  return { method: socket.method, path: socket.path, headers: socket.headers, body: NO_BYTES, socket };
}

/** For components of any language, and for apps, which have no `req.params`. */
function withParams(event: RequestEvent): RequestEvent {
  const params = event.arrival?.params;
  if (!params) return event;
  return { ...event, headers: [...event.headers, ["x-mik-params", encodeURIComponent(JSON.stringify(params))]] };
}

/** Every handler takes a request, so a run is told in headers. So is a module's caller, for any language to read. */
export function requestOf({ event, caller }: Job, { kind }: Guest): JobRequest | undefined {
  if (event.type === "describe") return undefined;
  const request =
    event.type === "request" ? withParams(event) : event.type === "run" ? fromRun(event) : fromSocket(event);
  return kind === "module" ? { ...request, headers: request.headers.concat(callerToHeaders(caller)) } : request;
}
