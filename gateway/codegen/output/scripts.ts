/** The script that serves each API, event, schedule and socket, by joining its schemas and handlers. */
import { formatPath } from "../language/paths.ts";
import type { Api, Event, Named, Schema, Ws } from "../language/schema.ts";
import { block, CodeFile, type File, literal } from "./code-file.ts";
import { handlerFile, type Role, SCALARS_FILE, SERVE_DIR, type Served, scriptName, typesFile } from "./layout.ts";

/** The declarations that need a script. An event with no handlers and no triggers needs none. */
export function servedIn({ apis, events, crons, sockets }: Schema): Served[] {
  const isHeard = ({ handlers, triggers }: Event): boolean => handlers.length + triggers.length > 0;
  return [...apis, ...[...events.values()].filter(isHeard), ...crons, ...sockets];
}

class ScriptFile extends CodeFile {
  readonly #served: Served;

  constructor(dir: string, served: Served) {
    super(`${dir}/${scriptName(served)}.ts`);
    this.#served = served;
  }

  /** The type of the declaration's own name and this ending. */
  own(ending: string): string {
    return this.type(typesFile(this.#served), this.#served.name + ending);
  }

  /** The schema of one member of such a type. */
  part(ending: string, member: string, owner: Served = this.#served): string {
    return `${this.value(typesFile(owner), `${owner.name}${ending}Schema`)}.shape.${member}`;
  }

  handler(name: string, keyword: Role = this.#served.keyword): string {
    const local = name.replace(/[-_]+(\w?)/g, (_, letter) => letter.toUpperCase());
    return this.value(handlerFile(keyword, name), "handler", local);
  }

  /** The line for a list of handlers, unless it is empty. */
  list(key: string, handlers: Named[], keyword?: "middleware"): string | false {
    return handlers.length > 0 && `${key}: [${handlers.map(({ name }) => this.handler(name, keyword)).join(", ")}],`;
  }

  endpoint({ segments, middlewares }: Api | Ws): (string | false)[] {
    return [`path: ${literal(formatPath(segments))},`, this.list("middlewares", middlewares, "middleware")];
  }
}

/** The type arguments of its function in serve/, and its options other than `name` and `triggers`. */
function argumentsOf(file: ScriptFile, served: Served): [types: string[], options: (string | false | undefined)[]] {
  switch (served.keyword) {
    case "api":
      return [
        [file.own("Request"), file.own("Response")],
        [
          `method: ${literal(served.method)},`,
          ...file.endpoint(served),
          served.body && `body: ${file.part("Request", "body")},`,
          `response: ${file.part("Response", "data")},`,
          `handler: ${file.handler(served.name)},`,
        ],
      ];
    case "event": {
      const handlers = served.handlers.map(({ name }) => `${literal(name)}: ${file.handler(name)},`);
      return [[file.own("")], [`payload: ${file.part("", "payload")},`, `handlers: ${block(handlers)},`]];
    }
    case "cron":
      return [[], [`handler: ${file.handler(served.name)},`]];
    case "ws":
      return [
        [file.own("Connection"), file.own("Message")],
        [
          ...file.endpoint(served),
          served.message && `message: ${file.part("Message", "body")},`,
          ...(["onConnect", "onMessage", "onDisconnect"] as const).map((key) => file.list(key, served[key])),
          served.broadcast && "broadcast: true,",
        ],
      ];
  }
}

/** `dir` is the folder of scripts, from the project's root. */
export function scriptFile({ events }: Schema, served: Served, dir: string): File {
  const file = new ScriptFile(dir, served);
  const serve = file.value(`${SERVE_DIR}/${"segments" in served ? served.keyword : "runs"}.ts`, served.keyword);
  const [types, options] = argumentsOf(file, served);
  const triggers = served.triggers.map(({ name }) => {
    const event = events.get(name);
    return `${name}: ${event ? file.part("", "payload", event) : `${file.value(SCALARS_FILE, "JsonSchema")}.nullish()`},`;
  });
  const all = [`name: ${literal(served.name)},`, ...options, triggers.length > 0 && `triggers: ${block(triggers)},`];
  return file.generated([`export default ${serve}${types.length > 0 ? `<${types.join(", ")}>` : ""}(${block(all)});`]);
}
