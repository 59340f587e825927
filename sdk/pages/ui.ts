/** The builders of a page's `content`. They only make JSON of what they are given: `readPage` checks it and adds the defaults. */
import { checkOptions } from "../runtime/options.ts";
import type {
  Banner,
  BooleanInput,
  Choice,
  DateInput,
  NumberInput,
  PageElement,
  Paragraph,
  PickedItem,
  PickItem,
  PickList,
  Select,
  Table,
  TextInput,
  Tone,
} from "./types.ts";
import type { Gives } from "./values.ts";

/** Null counts as absent, so that a database's rows can be passed on. */
type Optional<Members> = { [Key in keyof Members]?: Members[Key] | null };

type FieldOptions = Optional<{ label: string; description: string }>;
type InputOptions<Required, Members> = FieldOptions & Optional<Members & { required: Required }>;
type Entered<Value, Required> = [Required] extends [true] ? Value : Value | null;
type Day = string | Date;
type Option = Choice["value"] | { value: Choice["value"]; label?: string | null };
type OptionValue<Given> = Given extends { value: infer Value } ? Value : Given;

/** What `render` gives for each row of a pick list. */
export type PickListItem = Pick<PickItem, "id" | "title" | "targetQuantity"> &
  Optional<{ description: string; barcodes: readonly (string | null | undefined)[]; image: string }>;

type PickListOptions<Row> = FieldOptions &
  Optional<{
    supportedInputs: Optional<PickList["supportedInputs"]>;
    duplicateHandling: PickList["duplicateHandling"];
    autoContinue: boolean;
  }> & { data: readonly Row[] };

export interface Ui {
  banner(title: string | ({ title: string } & Optional<{ description: string; tone: Tone }>)): Banner;
  text(text: string): Paragraph;
  table<Row extends object>(
    rows: readonly Row[] | { data: readonly Row[]; columns?: readonly NoInfer<keyof Row & string>[] | null },
  ): Table;
  input: {
    text<Name extends string, Required extends boolean = false>(
      name: Name,
      options?: InputOptions<Required, Pick<TextInput, "defaultValue" | (typeof TEXT_OPTIONS)[number]>>,
    ): TextInput & Gives<Name, Entered<string, NoInfer<Required>>>;
    number<Name extends string, Required extends boolean = false>(
      name: Name,
      options?: InputOptions<Required, Pick<NumberInput, "defaultValue" | "min" | "max" | "integer">>,
    ): NumberInput & Gives<Name, Entered<number, NoInfer<Required>>>;
    boolean<Name extends string>(
      name: Name,
      options?: InputOptions<boolean, { defaultValue: boolean }>,
    ): BooleanInput & Gives<Name, boolean>;
    date<Name extends string, Required extends boolean = false>(
      name: Name,
      options?: InputOptions<Required, { defaultValue: Day; min: Day; max: Day }>,
    ): DateInput & Gives<Name, Entered<string, NoInfer<Required>>>;
  };
  select<Name extends string, const Given extends Option, Required extends boolean = false>(
    name: Name,
    options: InputOptions<Required, { defaultValue: NoInfer<OptionValue<Given>> }> & { options: readonly Given[] },
  ): Select & Gives<Name, Entered<OptionValue<Given>, NoInfer<Required>>>;
  pickList<Name extends string, Row>(
    name: Name,
    options: PickListOptions<Row> & { render: (row: Row, index: number) => PickListItem },
  ): PickList & Gives<Name, { items: PickedItem[] }>;
  pickList<Name extends string>(
    name: Name,
    options: PickListOptions<PickListItem>,
  ): PickList & Gives<Name, { items: PickedItem[] }>;
}

const INPUT_OPTIONS = ["label", "description", "required", "defaultValue"];
const TEXT_OPTIONS = ["placeholder", "multiline", "minLength", "maxLength"] as const;
const PICK_OPTIONS = ["data", "render", "supportedInputs", "duplicateHandling", "autoContinue", "label", "description"];
const ITEM_MEMBERS = ["id", "title", "description", "targetQuantity", "barcodes", "image"];

function element<Made extends PageElement>(type: Made["type"], members: object): Made {
  return { ...members, type } as Made;
}

function input<Made extends PageElement>(
  type: Made["type"],
  name: string,
  options: object | undefined,
  others: readonly string[],
): Made {
  checkOptions(`ui.${type}`, options, [...INPUT_OPTIONS, ...others]);
  return element(type, { ...options, name });
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

/** A `Date` stands for its day in the guest's time zone. */
function toDay(day: Day | null | undefined): string | null | undefined {
  if (!(day instanceof Date)) return day;
  if (Number.isNaN(day.getTime())) return String(day);
  const pad = (part: number, length: number): string => String(part).padStart(length, "0");
  return `${pad(day.getFullYear(), 4)}-${pad(day.getMonth() + 1, 2)}-${pad(day.getDate(), 2)}`;
}

function toCell(value: unknown): string {
  if (value instanceof Date) return value.toJSON() ?? "";
  return isObject(value) ? JSON.stringify(value) : String(value ?? "");
}

function table(given: object): Table {
  const options: { data?: unknown; columns?: unknown } = Array.isArray(given) ? { data: given } : (given ?? {});
  checkOptions("ui.table", options, ["data", "columns"]);
  const { data } = options;
  if (!Array.isArray(data) || !data.every(isObject)) throw new TypeError("ui.table() needs a list of objects");
  const columns = options.columns ?? [...new Set(data.flatMap(Object.keys))];
  if (!Array.isArray(columns)) throw new TypeError('"columns" in ui.table() must be a list of keys');
  const rows = data.map((row) => columns.map((key) => (Object.hasOwn(row, key) ? toCell(row[key]) : "")));
  return element("table", { columns, rows });
}

/** A row that is passed on whole may have any other members. They are not stored. */
function toItem(rendered: unknown, row: unknown): unknown {
  if (!isObject(rendered)) return rendered;
  const isOfWholeRow = (name: string): boolean =>
    isObject(row) && name in row && Object.keys(row).every((key) => key in rendered);
  checkOptions("ui.pickList's render", rendered, ITEM_MEMBERS, isOfWholeRow);
  return Object.fromEntries(ITEM_MEMBERS.map((name) => [name, rendered[name]]));
}

function pickList<Row, Made extends PickList>(
  name: string,
  options: PickListOptions<Row> & { render?: (row: Row, index: number) => PickListItem },
): Made {
  checkOptions("ui.pickList", options, PICK_OPTIONS);
  if (!Array.isArray(options?.data)) throw new TypeError('ui.pickList() needs a name, and a list as its "data"');
  const { data, render, ...others } = options;
  if (render != null && typeof render !== "function") throw new TypeError('"render" in ui.pickList() is no function');
  checkOptions("ui.pickList", others.supportedInputs, ["scanner", "manual"]);
  const items = data.map((row, index) => toItem(render ? render(row, index) : row, row));
  return element("pickList", { ...others, name, items });
}

export const ui: Ui = {
  banner(given) {
    const options = isObject(given) ? given : { title: given };
    checkOptions("ui.banner", options, ["title", "description", "tone"]);
    return element("banner", options);
  },
  text: (text) => element("text", { text }),
  table,
  input: {
    text: (name, options) => input("input.text", name, options, TEXT_OPTIONS),
    number: (name, options) => input("input.number", name, options, ["min", "max", "integer"]),
    boolean: (name, options) => input("input.boolean", name, options, []),
    date: (name, options) => ({
      ...input<DateInput>("input.date", name, options, ["min", "max"]),
      defaultValue: toDay(options?.defaultValue) ?? undefined,
      min: toDay(options?.min) ?? undefined,
      max: toDay(options?.max) ?? undefined,
    }),
  },
  select: (name, options) => input("select", name, options, ["options"]),
  pickList,
};
