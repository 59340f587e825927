import type { PageError, PageField } from "../api/types.ts";

/** A submission's faults, by where they are shown. */
export interface Faults {
  /** Those of the page as a whole, and those that match no field. */
  page: string[];
  /** By a field's name. */
  fields: Map<string, FieldFaults>;
}

export interface FieldFaults {
  own: string[];
  /** By the place of a pick list's item. */
  items: Map<number, string[]>;
}

export function placeFaults(errors: PageError[], fields: PageField[]): Faults {
  const faults: Faults = { page: [], fields: new Map() };
  for (const { field: path, message } of errors) {
    const field = fields.find(({ name }) => name === path) ?? fields.find(({ name }) => path.startsWith(`${name}.`));
    if (!field) {
      faults.page.push(path ? `${path}: ${message}` : message);
      continue;
    }
    const placed: FieldFaults = faults.fields.get(field.name) ?? { own: [], items: new Map() };
    faults.fields.set(field.name, placed);
    const at = Number(/^\.items\.(\d+)(\.|$)/.exec(path.slice(field.name.length))?.[1]);
    if (field.type === "pickList" && field.items[at]) placed.items.set(at, [...(placed.items.get(at) ?? []), message]);
    else placed.own.push(message);
  }
  return faults;
}
