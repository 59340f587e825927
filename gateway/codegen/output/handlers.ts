/** The handlers that a schema names, and the stub that stands in for each until it is written. */
import { Namespace } from "../language/names.ts";
import type { Named, Schema } from "../language/schema.ts";
import type { Faults } from "../language/source.ts";
import { CodeFile, literal, SDK } from "./code-file.ts";
import { handlerFile, type Role, STATE_FILE, typesFile } from "./layout.ts";

export interface Handler extends Named {
  role: Role;
  file: string;
  /** The types that its `req` may have, each with its file. One handler may serve several declarations. */
  requests: Map<string, string>;
}

/** The type of `state`, and what the stub says of the result. */
const ROLES: Record<Role, [state: string, result: string]> = {
  api: ["RequestState", "Return { data }, or a response such as notFound()."],
  event: ["State", "Return nothing once the work is done. If it throws, it is tried again."],
  cron: ["State", "Return nothing, or { data } as the payload of its triggers."],
  ws: ["SocketState", "Return { data } to send a message, or nothing."],
  middleware: ["RequestState", "Return nothing to go on, or a response such as unauthorized() to stop."],
};

export function listHandlers({ apis, events, crons, sockets }: Schema, faults: Faults): Handler[] {
  const handlers = new Map<string, Handler>();
  const namespaces = new Map<Role, Namespace>();
  function add(role: Role, list: Named[], request?: [type: string, file: string]): void {
    if (!namespaces.has(role)) namespaces.set(role, new Namespace(faults));
    for (const { name, place } of list) {
      namespaces.get(role)?.mention({ name, place });
      const file = handlerFile(role, name);
      if (!handlers.has(file)) handlers.set(file, { name, place, role, file, requests: new Map() });
      if (request) handlers.get(file)?.requests.set(...request);
    }
  }

  for (const api of apis) add("api", [api], [`${api.name}Request`, typesFile(api)]);
  for (const event of events.values()) add("event", event.handlers, [event.name, typesFile(event)]);
  add("cron", crons);
  for (const ws of sockets) {
    add("ws", [...ws.onConnect, ...ws.onDisconnect], [`${ws.name}Connection`, typesFile(ws)]);
    add("ws", ws.onMessage, [`${ws.name}Message`, typesFile(ws)]);
  }
  for (const { middlewares } of [...apis, ...sockets])
    add("middleware", middlewares, ["MiddlewareRequest", STATE_FILE]);
  return [...handlers.values()];
}

/** A handler that answers 501. So does a middleware's stub, so that an `auth` which has yet to be written lets nobody in. */
export function stubOf({ name, role, file: path, requests }: Handler): string {
  const file = new CodeFile(path, ["handler"]);
  const [state, advice] = ROLES[role];
  const [error, response] = [file.value(SDK, "error"), file.type(SDK, "HttpResponse")];
  const stateType = file.type(STATE_FILE, state);
  const request = [...requests].map(([type, from]) => file.type(from, type)).join(" | ") || "unknown";
  const [from = ""] = requests.values();
  const data = role === "cron" || role === "ws" ? "{ data: unknown } | " : "";
  const result = role === "api" ? `${file.type(from, `${name}Response`)} | ${response}` : `${data}${response} | void`;
  const lines = [
    `export async function handler(_req: ${request}, _state: ${stateType}): Promise<${result}> {`,
    `  // ${advice}`,
    `  return ${error}({ status: 501, detail: ${literal(`${name} is not implemented yet`)} });`,
    "}",
  ];
  return file.text([lines.join("\n")]);
}
