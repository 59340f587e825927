/** Reads the properties of an `api`, `event`, `cron` or `ws`. */
import { checkCron } from "../../config/cron/timetable.ts";
import { suggest } from "../../config/suggest.ts";
import { toNamed } from "./names.ts";
import { readPath } from "./paths.ts";
import { ANYTHING, type Api, type Cron, type Endpoint, type Event, type Named, type Slot, type Ws } from "./schema.ts";
import type { Faults } from "./source.ts";
import type { Declaration, Member, Token } from "./syntax.ts";
import { checkText, type TypeReader } from "./types.ts";

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];

/** A declaration's members by name. Each reader reports a value of the wrong kind, and then gives none. */
export class Properties {
  readonly declaration: Declaration;
  readonly faults: Faults;
  readonly #types: TypeReader;
  readonly #members = new Map<string, Member>();
  readonly #known: string[] = [];

  constructor(declaration: Declaration, types: TypeReader, faults: Faults) {
    this.declaration = declaration;
    this.faults = faults;
    this.#types = types;
    for (const member of declaration.members) {
      const { name, hasColon, attributes } = member;
      if (!hasColon) faults.error(name, `expected ":" after "${name.text}"`, `write ${name.text}: value`);
      if (attributes[0]) faults.error(attributes[0].name, "attributes are only for fields", "remove it");
      if (this.#members.has(name.text)) faults.error(name, `"${name.text}" is given twice`, "remove one");
      else this.#members.set(name.text, member);
    }
  }

  /** `example` is given for one that is required. */
  slot(key: string, example?: string): Slot | undefined {
    const member = this.#take(key, example);
    return member && { type: this.#types.type(member.value), isOptional: member.isOptional };
  }

  text(key: string, example: string): Token | undefined {
    const value = this.#value(key, example);
    if (value?.kind === "text") return checkText(value, this.faults) ? value : undefined;
    return value && this.faults.error(value, `${key} must be text in quotes`, `write ${key}: ${example}`);
  }

  choice(key: string, choices: string[], isRequired = false): Token | undefined {
    const value = this.#value(key, isRequired ? choices[0] : undefined);
    if (!value) return undefined;
    const text = value.kind === "word" && choices.find((each) => each.toLowerCase() === value.text.toLowerCase());
    if (text) return { ...value, text };
    return this.faults.error(
      value,
      `${key} must be one of ${choices.join(", ")}`,
      "write one of those, with no quotes",
    );
  }

  names(key: string, role: "declaration" | "handler"): Named[] {
    const value = this.#value(key);
    if (value?.kind !== "list") {
      if (value) this.faults.error(value, `${key} must be a list`, `write ${key}: [first, second]`);
      return [];
    }
    const listed = new Set<string>();
    return value.items.flatMap((item) => {
      if (listed.has(item.text)) return this.faults.error(item, "this name is listed twice", "remove one") ?? [];
      listed.add(item.text);
      return toNamed(item, role, this.faults) ?? [];
    });
  }

  /** Reports the members that no reader has asked for. */
  close(): void {
    for (const [key, { name }] of this.#members) {
      if (this.#known.includes(key)) continue;
      const message = `${this.declaration.keyword} has no property "${key}"`;
      this.faults.error(name, message, suggest(key, this.#known));
    }
  }

  #take(key: string, example: string | undefined): Member | undefined {
    this.#known.push(key);
    const member = this.#members.get(key);
    const { keyword, name, isWhole } = this.declaration;
    if (member || !example || !isWhole) return member;
    return this.faults.error(name, `${keyword} ${name.text} has no ${key}`, `add a line such as ${key}: ${example}`);
  }

  #value(key: string, example?: string): Member["value"] | undefined {
    const member = this.#take(key, example);
    if (member?.isOptional) this.faults.error(member.name, `${key} takes no "?"`, "remove it: it is only for types");
    return member?.value;
  }
}

function readCommon(properties: Properties): Named & { triggers: Named[] } {
  const { name } = properties.declaration;
  return { name: name.text, place: name, triggers: properties.names("triggers", "declaration") };
}

/** One whose method or path is at fault has no `method`, and is kept so that its other faults are found. */
function readEndpoint(properties: Properties, method: string | undefined): Endpoint {
  const path = properties.text("path", '"/users/:id"');
  const segments = path && readPath(path, properties.faults);
  return {
    ...readCommon(properties),
    method: (segments && method) ?? "",
    segments: segments ?? [],
    pathPlace: path ?? properties.declaration.name,
    middlewares: properties.names("middlewares", "handler"),
  };
}

export function readApi(properties: Properties): Api {
  return {
    keyword: "api",
    ...readEndpoint(properties, properties.choice("method", METHODS, true)?.text),
    body: properties.slot("body"),
    response: properties.slot("response", "Json") ?? ANYTHING,
  };
}

export function readWs(properties: Properties): Ws {
  return {
    keyword: "ws",
    ...readEndpoint(properties, "GET"),
    message: properties.slot("message"),
    onConnect: properties.names("onConnect", "handler"),
    onMessage: properties.names("onMessage", "handler"),
    onDisconnect: properties.names("onDisconnect", "handler"),
    broadcast: properties.choice("broadcast", ["true", "false"])?.text === "true",
  };
}

export function readEvent(properties: Properties): Event {
  const adapter = properties.choice("type", ["sqs", "eventbridge"]);
  if (adapter) {
    const message = `type: ${adapter.text} has no effect: the event goes through the gateway's own queue`;
    properties.faults.warn(adapter, message, "remove this line. To reach AWS, call it from a handler");
  }
  const payload = properties.slot("payload") ?? ANYTHING;
  const isJson = payload.type.kind === "scalar" && payload.type.name === "Json";
  return {
    keyword: "event",
    ...readCommon(properties),
    // A run cannot tell a payload of null from none.
    payload: isJson ? ANYTHING : payload,
    handlers: properties.names("handler", "handler"),
  };
}

export function readCron(properties: Properties): Cron {
  const schedule = properties.text("schedule", '"0 3 * * *"');
  if (schedule) {
    const { fault, warnings } = checkCron(schedule.text, "UTC");
    if (fault) properties.faults.error(schedule, fault.message, fault.hint);
    for (const { message, hint } of warnings) properties.faults.warn(schedule, message, hint);
  }
  return { keyword: "cron", ...readCommon(properties), schedule: schedule?.text ?? "" };
}
