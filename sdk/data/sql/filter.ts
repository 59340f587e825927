import type { Parameter } from "../types.ts";
import { allOf, anyOf, type Condition, opposite } from "./condition.ts";
import { type Draft, entriesOf } from "./draft.ts";
import { eq, Operator } from "./operators.ts";

/** Both are within what SQLite's parser takes. */
const MAX_DEPTH = 16;
const MAX_TERMS = 500;

/** Filters under `and`, `or` or `not`. It is known by its class, which no parsed JSON can have. */
export class Group {
  readonly filters: readonly Filter[];
  readonly combine: (parts: Condition[]) => Condition;

  constructor(filters: readonly Filter[], combine: Group["combine"]) {
    this.filters = filters;
    this.combine = combine;
  }

  get [Symbol.toStringTag](): string {
    return "sql.Filter";
  }
}

/** Columns, each with a value that it must equal or an operator that it must pass; or a group of such filters. */
export type Filter = Readonly<Record<string, Parameter | Operator>> | Group;

/** Of no filters, matches every row. */
export function and(...filters: Filter[]): Filter {
  return new Group(filters, allOf);
}

/** Of no filters, matches no row. */
export function or(...filters: Filter[]): Filter {
  return new Group(filters, anyOf);
}

/** Every row that `filter` leaves out. */
export function not(filter: Filter): Filter {
  return new Group([filter], (parts) => opposite(allOf(parts)));
}

export function renderFilter(root: Filter, draft: Draft): Condition {
  let terms = 0;

  function render(filter: Filter, depth: number): Condition {
    if (depth > MAX_DEPTH) throw new RangeError(`Filters nest ${MAX_DEPTH} deep at most`);
    const entries = filter instanceof Group ? [] : entriesOf(filter, "A filter");
    terms += Math.max(entries.length, 1);
    if (terms > MAX_TERMS) throw new RangeError(`A filter has ${MAX_TERMS} terms at most`);
    if (filter instanceof Group) return filter.combine(filter.filters.map((each) => render(each, depth + 1)));
    return allOf(
      entries.map(([name, test]) => {
        const column = draft.column(name);
        // Skipping it would widen the filter whenever a property is misspelt or missing.
        if (test === undefined) throw new TypeError(`The filter's value for "${name}" is undefined`);
        return (test instanceof Operator ? test : eq(test)).render(column, draft);
      }),
    );
  }
  return render(root, 0);
}
