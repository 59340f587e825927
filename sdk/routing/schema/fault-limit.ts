/**
 * Stops zod from collecting faults without end. A megabyte of `{}` has a million of them against a list of objects, and
 * zod has no limit of its own. A schema that is used in any other way than by `createCheck` works as before.
 */
import type { $ZodRawIssue, $ZodType, $ZodTypes, ParseContextInternal } from "zod/v4/core";

export const MAX_LISTED_ERRORS = 100;
/** In the paths of all faults together. zod copies each path at each level of a recursive schema. */
const MAX_PATH_STEPS = 10 * MAX_LISTED_ERRORS;
const MORE = "has more faults than are listed";

/** zod hands the options of `safeParse` down to each schema. */
export interface FaultCount {
  /** Those of the innermost list, record, item or recursive schema that is being checked. */
  faults?: $ZodRawIssue[];
}

/** Adds the fault that says the list was cut. It also keeps unchecked items from refinements and from the handler. */
function endList(faults: $ZodRawIssue[]): void {
  faults.push({ code: "custom", message: MORE, input: null });
}

/** Ends a list of faults that is not empty, if it is full. Says whether it has ended. */
function endIfFull(faults: $ZodRawIssue[]): boolean {
  const { message, path } = faults.at(-1) as $ZodRawIssue;
  if (message === MORE) return true;
  if (faults.length <= MAX_LISTED_ERRORS && faults.length * (path?.length ?? 0) <= MAX_PATH_STEPS) return false;
  endList(faults);
  return true;
}

function trim(faults: $ZodRawIssue[]): void {
  let steps = 0;
  const last = faults.findIndex(({ path }) => {
    steps += path?.length ?? 0;
    return steps > MAX_PATH_STEPS;
  });
  if (last < 0 || last === faults.length - 1) return;
  faults.length = last + 1;
  endList(faults);
}

const limited = new WeakSet<$ZodType>();

/** Has `schema` count its own faults, and check nothing once the schema around it has enough. */
function limit(schema: $ZodType): void {
  if (limited.has(schema)) return;
  limited.add(schema);
  const inner = schema._zod;
  // Without checks the two are one function, which zod may replace after its first use.
  const next = inner.run === inner.parse ? inner : { parse: inner.run };
  inner.run = (payload, ctx: ParseContextInternal & FaultCount) => {
    const outer = ctx.faults;
    if (!outer) return next.parse(payload, ctx);
    if (outer.length > 0 && endIfFull(outer)) return payload;
    ctx.faults = payload.issues;
    const result = next.parse(payload, ctx);
    ctx.faults = outer;
    if (payload.issues.length > 1) trim(payload.issues);
    return result;
  };
}

/** The schemas that run once for each of any number of items. */
function repeatedIn({ _zod: { def } }: $ZodTypes): ($ZodType | null | undefined)[] {
  if (def.type === "array") return [def.element];
  if (def.type === "record") return [def.keyType, def.valueType];
  return def.type === "tuple" ? [def.rest] : def.type === "object" ? [def.catchall] : [];
}

/** Has a list or record leave the rest of its items unchecked, once it has more faults than are listed. */
export function limitFaults(schema: $ZodType, holdsItself: boolean): void {
  // A strict object gives one fault for all its unknown names.
  const items = repeatedIn(schema as $ZodTypes).filter((item) => item && item._zod.def.type !== "never");
  if (holdsItself || items.length > 0) for (const each of [schema, ...items]) limit(each as $ZodType);
}
