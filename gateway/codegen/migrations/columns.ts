/** The columns that a schema's models need. */
import type { Default, Field, Schema, Shape, Type } from "../language/schema.ts";
import type { Faults, Place } from "../language/source.ts";

/** As a migration records it. A key that would be false is left out. */
export interface Column {
  table: string;
  name: string;
  /** As the schema writes it, with `{}` for any object. */
  type: string;
  optional?: true;
  id?: true;
  auto?: true;
  unique?: true;
  default?: Default;
  references?: [table: string, column: string];
}

/** By `keyOf`, in the order of tables and fields. */
export type Columns = Map<string, Column>;

export function keyOf({ table, name }: Pick<Column, "table" | "name">): string {
  return `${table}.${name}`;
}

const RESERVED_TABLE = /^(sqlite|pg|mik)_/i;
const POSTGRES_COLUMNS = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"];

function formatType(type: Type): string {
  if (type.kind === "array") return `${formatType(type.item)}[]`;
  return type.kind === "scalar" ? type.name : "{}";
}

function toColumn(table: string, { name, type, isOptional, isId, isAuto, isUnique, default: given }: Field): Column {
  return {
    table,
    name,
    type: formatType(type),
    ...(isOptional && { optional: true }),
    ...(isId && { id: true }),
    ...(isAuto && { auto: true }),
    ...(isUnique && { unique: true }),
    ...(given && { default: given }),
  };
}

/** `authorId` or `author_id`, for `author`. */
function keyFor(relation: string, { fields }: Shape): Field | undefined {
  const wanted = [`${relation}id`, `${relation}_id`].map((name) => name.toLowerCase());
  return fields.find(({ name, relation }) => !relation && wanted.includes(name.toLowerCase()));
}

/** The fields of `holder` that hold an id of `model`. */
function keysTo(model: Shape, holder: Shape): Field[] {
  const relations = holder.fields.filter(({ relation }) => relation?.model === model.name && !relation.isList);
  return [...relations, model].flatMap(({ name }) => keyFor(name, holder) ?? []);
}

interface Linking {
  columns: Columns;
  taken: Set<Field>;
  faults: Faults;
}

/**
 * Makes a foreign key of the column that a relation rests on, whichever of its two models has that. A key of the other
 * model serves one relation, and must be unique for one that is no list. `taken` has those that serve one already.
 */
function link(model: Shape, field: Field, other: Shape, { columns, taken, faults }: Linking): undefined {
  const isList = field.relation?.isList;
  const own = isList ? undefined : keyFor(field.name, model);
  const [holder, target] = own ? [model, other] : [other, model];
  const isSingle = (key: Field): boolean => key.isUnique || other.fields.every((each) => each.isId === (each === key));
  const key = own ?? keysTo(model, other).find((each) => !taken.has(each) && (isList || isSingle(each)));
  if (key && !own) taken.add(key);
  if (!key) {
    const back = `${model.name[0]?.toLowerCase()}${model.name.slice(1)}Id`;
    const hint = isList
      ? `add ${back} to ${other.name}. For many to many, declare a model that has the ids of both`
      : `add ${field.name}Id to ${model.name}, or a ${back} that is @unique to ${other.name}`;
    return faults.error(field.place, `no column holds the relation ${model.name}.${field.name}`, hint);
  }
  const [id, ...more] = target.fields.filter(({ isId }) => isId);
  if (!id || more.length > 0)
    return faults.error(field.place, `${target.name} needs one @id, to be referred to`, `give ${target.name} one`);
  const column = columns.get(keyOf({ table: holder.name, name: key.name })) as Column;
  if (column.type !== formatType(id.type)) {
    const message = `${keyOf(column)} is ${column.type}, but the id of ${target.name} is ${formatType(id.type)}`;
    return faults.error(key.place, message, "give both the same type");
  }
  // What the holder's own relation says goes before a guess from the name.
  if (own || !column.references) column.references = [target.name, id.name];
}

/** Reports the models that cannot be tables. `places` has each column's field, by its key. */
export function columnsOf({ shapes }: Schema, faults: Faults): { columns: Columns; places: Map<string, Place> } {
  const models = [...shapes.values()].filter(({ keyword }) => keyword === "model");
  const [columns, places] = [new Map<string, Column>(), new Map<string, Place>()];
  for (const { name, place, fields } of models) {
    const stored = fields.filter(({ relation }) => !relation);
    if (RESERVED_TABLE.test(name)) faults.error(place, `a table named "${name}" is the database's own`, "rename it");
    if (stored.length === 0) faults.error(place, `${name} has no field to store`, "add one, or make it a type");
    for (const field of stored) {
      if (POSTGRES_COLUMNS.includes(field.name))
        faults.error(field.place, `PostgreSQL has a column "${field.name}" in every table`, "rename it");
      const column = toColumn(name, field);
      columns.set(keyOf(column), column);
      places.set(keyOf(column), field.place);
    }
  }
  const linking = { columns, taken: new Set<Field>(), faults };
  for (const model of models) {
    for (const field of model.fields) {
      if (field.relation) link(model, field, shapes.get(field.relation.model) as Shape, linking);
    }
  }
  return { columns, places };
}
