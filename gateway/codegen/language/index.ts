/** From the text of `.ro` files to a `Schema`, with the faults that lie between declarations. */
import { suggest } from "../../config/suggest.ts";
import { Properties, readApi, readCron, readEvent, readWs } from "./declarations.ts";
import { findCycles, type Graph, reachedFrom, reachingCycles, reversed } from "./graph.ts";
import { Namespace, RESERVED_WORDS, toNamed } from "./names.ts";
import { findClashes } from "./paths.ts";
import { byName, type Field, type Named, type Schema, type Shape, type Type } from "./schema.ts";
import type { Faults, Source } from "./source.ts";
import { type Declaration, type Keyword, parseSource } from "./syntax.ts";
import { scalarNamed, TypeReader } from "./types.ts";

const MAX_DECLARATIONS = 50_000;
const MAX_SHOWN_NAMES = 8;

const READERS = { api: readApi, ws: readWs, event: readEvent, cron: readCron };

function isShape(keyword: Keyword): keyword is Shape["keyword"] {
  return !(keyword in READERS);
}

/** Gives the declarations whose names can be used. As in rohas, an input or a cron may share its name with an API. */
function checkNames(declarations: Declaration[], faults: Faults): Set<Declaration> {
  const [shapes, crons, most] = [new Namespace(faults), new Namespace(faults), new Namespace(faults)];
  const namespaces: Partial<Record<Keyword, Namespace[]>> = {
    model: [shapes, most],
    type: [shapes, most],
    input: [shapes],
    cron: [crons],
  };

  function isUsable({ keyword, name }: Declaration): boolean {
    const named = toNamed(name, "declaration", faults);
    if (!named) return false;
    const isBuiltIn = isShape(keyword) && scalarNamed(name.text);
    if (isBuiltIn || ((isShape(keyword) || keyword === "event") && RESERVED_WORDS.has(name.text))) {
      const message = `"${name.text}" is ${isBuiltIn ? "a built-in type" : "a reserved word in TypeScript"}`;
      return faults.error(name, message, "choose another name") ?? false;
    }
    return (namespaces[keyword] ?? [most]).every((namespace) => namespace.add(named));
  }
  return new Set(declarations.filter(isUsable));
}

/** The shapes that a value of `type` may hold, or with `mustHold` those that it cannot be without. */
function shapesIn(type: Type, mustHold: boolean): string[] {
  if (type.kind === "named") return [type.name];
  if (type.kind === "array") return mustHold ? [] : shapesIn(type.item, mustHold);
  if (type.kind === "scalar") return [];
  const isHeld = ({ isOptional, relation }: Field): boolean => !mustHold || !(isOptional || relation);
  return type.fields.filter(isHeld).flatMap((field) => shapesIn(field.type, mustHold));
}

function shapeGraph(shapes: Schema["shapes"], mustHold: boolean): Graph {
  return new Map([...shapes].map(([name, { fields }]) => [name, shapesIn({ kind: "object", fields }, mustHold)]));
}

/** See `Schema.sent`. */
function findSent(graph: Graph, { shapes, apis, sockets }: Pick<Schema, "shapes" | "apis" | "sockets">): Set<string> {
  const slots = [...apis.map(({ body }) => body), ...sockets.map(({ message }) => message)];
  const sent = reachedFrom(
    graph,
    slots.flatMap((slot) => (slot ? shapesIn(slot.type, false) : [])),
  );
  const filled = [...shapes.values()].filter(({ fields }) => fields.some(({ isFilled }) => isFilled));
  const holders = reachedFrom(
    reversed(graph),
    filled.map(({ name }) => name),
  );
  return new Set([...shapes.keys()].filter((name) => sent.has(name) && holders.has(name)));
}

function formatCycle(names: string[]): string {
  return (names.length > MAX_SHOWN_NAMES ? [...names.slice(0, MAX_SHOWN_NAMES), "…"] : names).join(" → ");
}

function checkCycles({ shapes, events }: Schema, faults: Faults): void {
  for (const cycle of findCycles(shapeGraph(shapes, true))) {
    const { name, place } = shapes.get(cycle[0] as string) as Named;
    const message = `no value fits ${name}, which must hold itself: ${formatCycle(cycle)}`;
    faults.error(place, message, "make one of those fields optional, or a list");
  }
  const chains = new Map([...events].map(([name, { triggers }]) => [name, triggers.map((each) => each.name)]));
  for (const cycle of findCycles(chains)) {
    const { name, place } = events.get(cycle[0] as string) as Named;
    const message = `${name} triggers itself, until the gateway's limit fails a run: ${formatCycle(cycle)}`;
    faults.warn(place, message, "remove one trigger, and call state.triggerEvent where the chain should go on");
  }
}

function checkTriggers({ apis, sockets, events, crons }: Schema, otherEvents: string[], faults: Faults): void {
  const known = new Set([...events.keys(), ...otherEvents]);
  for (const { name, place } of [...apis, ...sockets, ...events.values(), ...crons].flatMap((each) => each.triggers)) {
    if (known.has(name)) continue;
    faults.warn(place, `there is no event named "${name}", so nothing handles it`, () => {
      const near = suggest(name, [...known]);
      return near?.endsWith("?") ? near : `declare it: event ${name} { payload: Json }`;
    });
  }
}

/** The schema is fit to generate from only if `faults` has no errors afterwards. `otherEvents` are those of mik.toml. */
export function readSchema(sources: Source[], otherEvents: string[], faults: Faults): Schema {
  const declarations = sources.flatMap((source) => parseSource(source, faults));
  const [surplus] = declarations.splice(MAX_DECLARATIONS);
  if (surplus) faults.error(surplus.name, `a schema may have ${MAX_DECLARATIONS} declarations`, "divide the project");
  const usable = checkNames(declarations, faults);
  const declared = declarations.filter(({ keyword }) => isShape(keyword));
  const types = new TypeReader(new Map(declared.map(({ name, keyword }) => [name.text, keyword])), faults);

  const all = declarations.flatMap((declaration) => {
    const { keyword, name, members } = declaration;
    if (isShape(keyword)) {
      const shape = { keyword, name: name.text, place: name, fields: types.fields(members, keyword === "model") };
      return usable.has(declaration) ? shape : [];
    }
    const properties = new Properties(declaration, types, faults);
    const read = READERS[keyword](properties);
    properties.close();
    return usable.has(declaration) ? read : [];
  });
  findClashes(
    all.filter((each) => "method" in each).filter(({ method }) => method),
    faults,
  );

  all.sort(byName);
  const toMap = <Each extends Named>(list: Each[]): Map<string, Each> => new Map(list.map((each) => [each.name, each]));
  const shapes = toMap(all.filter((each) => "fields" in each));
  const apis = all.filter((each) => each.keyword === "api");
  const sockets = all.filter((each) => each.keyword === "ws");
  const graph = shapeGraph(shapes, false);
  const schema: Schema = {
    shapes,
    apis,
    sockets,
    events: toMap(all.filter((each) => each.keyword === "event")),
    crons: all.filter((each) => each.keyword === "cron"),
    recursive: reachingCycles(graph),
    sent: findSent(graph, { shapes, apis, sockets }),
  };
  checkCycles(schema, faults);
  checkTriggers(schema, otherEvents, faults);
  return schema;
}
