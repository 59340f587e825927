/** A schema whose names have been resolved. Everything that is generated is made from this. */
import type { Segment } from "../../config/routes/patterns.ts";
import type { Place } from "./source.ts";

export const SCALARS = ["String", "Int", "Float", "Boolean", "DateTime", "Json"] as const;

export type Scalar = (typeof SCALARS)[number];

export type Type =
  | { kind: "scalar"; name: Scalar }
  | { kind: "named"; name: string }
  | { kind: "array"; item: Type }
  | { kind: "object"; fields: Field[] };

/** Something that has a name in a file. */
export interface Named {
  name: string;
  place: Place;
}

/** A type, which may be absent or null if it is optional. */
export interface Slot {
  type: Type;
  isOptional: boolean;
}

/** A value of JSON, where a `DateTime` is its text; or the time of its use. */
export type Default = { value: unknown } | "now";

export interface Field extends Named, Slot {
  isId: boolean;
  isAuto: boolean;
  isUnique: boolean;
  default?: Default | undefined;
  /** Whether it is a model's, and its table has a value for a new row that lacks one. */
  isFilled: boolean;
  /** Of a model, if the field holds another model or a list of them. It is there only when a handler has loaded it. */
  relation?: { model: string; isList: boolean } | undefined;
}

/** A `model`, `type` or `input`. */
export interface Shape extends Named {
  keyword: "model" | "type" | "input";
  fields: Field[];
}

interface Triggering extends Named {
  triggers: Named[];
}

/** What has a URL. */
export interface Endpoint extends Triggering {
  method: string;
  segments: Segment[];
  pathPlace: Place;
  middlewares: Named[];
}

export interface Api extends Endpoint {
  keyword: "api";
  body: Slot | undefined;
  response: Slot;
}

export interface Ws extends Endpoint {
  keyword: "ws";
  message: Slot | undefined;
  onConnect: Named[];
  onMessage: Named[];
  onDisconnect: Named[];
  broadcast: boolean;
}

export interface Event extends Triggering {
  keyword: "event";
  payload: Slot;
  handlers: Named[];
}

export interface Cron extends Triggering {
  keyword: "cron";
  schedule: string;
}

/** Each list is in order of name, so that moving a declaration changes nothing that is generated. */
export interface Schema {
  shapes: Map<string, Shape>;
  apis: Api[];
  sockets: Ws[];
  events: Map<string, Event>;
  crons: Cron[];
  /** The shapes that hold themselves, or hold one that does. */
  recursive: Set<string>;
  /** The shapes that clients send, and in which a table would fill something in. Each has a second form for that. */
  sent: Set<string>;
}

/** The payload of an event that declares none, and of one that is not declared. */
export const ANYTHING: Slot = { type: { kind: "scalar", name: "Json" }, isOptional: true };

export function parametersOf({ segments }: Endpoint): string[] {
  return segments.filter(({ kind }) => kind === "param").map(({ text }) => text);
}

export function byName(a: { name: string }, b: { name: string }): number {
  return a.name < b.name ? -1 : Number(a.name > b.name);
}
