/** The one place where the shape of a page is checked, and its defaults are filled in. */
import { DEFAULT_MAX_LENGTH, faultOf, type Input, isBlank, isDay } from "./inputs.ts";
import { isRecord, Members, quote } from "./members.ts";
import type {
  Choice,
  DateInput,
  NumberInput,
  Page,
  PageElement,
  PageField,
  PickItem,
  PickList,
  Select,
  Table,
  TextInput,
} from "./types.ts";

const MAX = {
  elements: 100,
  actions: 10,
  scopes: 20,
  options: 1000,
  rows: 1000,
  columns: 50,
  items: 500,
  barcodes: 1000,
  quantity: 1_000_000,
  nameLength: 100,
  /** Also for titles, ids, choices, barcodes and scopes. */
  labelLength: 500,
  urlLength: 2000,
  textLength: 10_000,
  inputLength: 100_000,
};

const SCOPE = /^[!#-[\]-~]+$/;

/** Leaves out the members that are undefined, as storing would. */
function present<Given extends object>(given: Given): Given {
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)) as Given;
}

function readTable(table: Members): Table {
  const columns = table
    .list("columns", MAX.columns)
    .map((column, index) => table.asText(`columns[${index}]`, column, MAX.labelLength));
  const rows = table.list("rows", MAX.rows).map((row, index) => {
    const key = `rows[${index}]`;
    if (!Array.isArray(row) || row.length !== columns.length) return table.fail(`${key} needs a cell for each column`);
    return row.map((cell, column) => table.asText(`${key}[${column}]`, cell ?? "", MAX.textLength));
  });
  return { type: "table", columns, rows };
}

function readField(field: Members): Pick<PageField, "name" | "label" | "description"> {
  const name = field.text("name", MAX.nameLength);
  // A dot would make the path of an error ambiguous.
  if (/[.\p{Cc}]/u.test(name)) field.fail("name may have no dots or control characters");
  if (name === "__proto__") field.fail("that name is reserved");
  const label = field.optionalText("label", MAX.labelLength) ?? name;
  return { name, label, description: field.optionalText("description", MAX.textLength) };
}

function readInput<Read extends Input>(field: Members, own: Omit<Read, "name" | "label" | "required">): Read {
  const input = { ...own, ...readField(field), required: field.flag("required") } as Read;
  const defaultValue = field.get("defaultValue");
  if (isBlank(defaultValue)) return input;
  const fault = faultOf(input, defaultValue);
  if (fault) field.fail(`the defaultValue ${quote(defaultValue)} would be refused: ${fault}`);
  return { ...input, defaultValue };
}

function readText(field: Members): TextInput {
  const minLength = field.count("minLength", MAX.inputLength);
  const maxLength = field.count("maxLength", MAX.inputLength);
  const longest = maxLength ?? DEFAULT_MAX_LENGTH;
  if (longest === 0) field.fail("maxLength must be at least 1");
  if ((minLength ?? 0) > longest) field.fail(`minLength is above maxLength, which is ${longest}`);
  const placeholder = field.optionalText("placeholder", MAX.labelLength);
  return readInput(field, {
    type: "input.text",
    placeholder,
    multiline: field.flag("multiline"),
    minLength,
    maxLength,
  });
}

function readNumber(field: Members): NumberInput {
  const [min, max, integer] = [field.number("min"), field.number("max"), field.flag("integer")];
  if (min !== undefined && max !== undefined) {
    if (min > max) field.fail("min is above max");
    if (integer && Math.ceil(min) > max) field.fail("there is no whole number from min to max");
  }
  return readInput(field, { type: "input.number", min, max, integer });
}

function readDate(field: Members): DateInput {
  const [min, max] = ["min", "max"].map((key) => {
    const day = field.get(key);
    return day === undefined || isDay(day) ? day : field.refuse(key, "a date such as 2030-01-31");
  });
  if (min && max && min > max) field.fail("min is after max");
  return readInput(field, { type: "input.date", min, max });
}

/** Each is a value, or `{ value, label }`. */
function readChoices<Value extends Choice["value"]>(
  owner: Members,
  key: string,
  given: unknown[],
  readValue: (choice: Members) => Value,
): Choice<Value>[] {
  const choices = given.map((entry, index) => {
    const choice = owner.below(`${key}[${index}]`, isRecord(entry) ? entry : { value: entry });
    const value = readValue(choice);
    return { value, label: choice.optionalText("label", MAX.labelLength) ?? String(value) };
  });
  const values = choices.map(({ value }) => value);
  owner.checkUnique(`${key} have the value`, values);
  return choices;
}

function readTextOrNumber(owner: Members, key: string): string | number {
  const value = owner.get(key);
  return typeof value === "number" && Number.isFinite(value) ? value : owner.text(key, MAX.labelLength);
}

function readSelect(field: Members): Select {
  const options = readChoices(field, "options", field.list("options", MAX.options), (option) =>
    typeof option.get("value") === "boolean" ? option.flag("value") : readTextOrNumber(option, "value"),
  );
  if (options.length === 0 && field.flag("required")) field.fail("it is required, and has no options");
  return readInput(field, { type: "select", options });
}

function readBarcodes(item: Members): string[] {
  const barcodes = item.list("barcodes", MAX.barcodes, []).flatMap((given, index) => {
    const key = `barcodes[${index}]`;
    if (given === null || given === undefined) return [];
    if (typeof given === "number") item.fail(`${key} must be text, since a number loses its leading zeros`);
    const barcode = item.asText(key, given, MAX.labelLength);
    const isPrintable = barcode !== "" && barcode === barcode.trim() && !/\p{C}/u.test(barcode);
    return isPrintable ? barcode : item.refuse(key, "printable text with no space at either end", barcode);
  });
  return [...new Set(barcodes)];
}

function isImageUrl(image: string): boolean {
  // A browser drops tabs and newlines and reads `\` as `/`, either of which can turn a path into `//host`.
  if (/[\\\p{Cc}]/u.test(image)) return false;
  if (image.startsWith("/")) return !image.startsWith("//");
  return /^https:\/\/[^/?#@]+(?:[/?#]|$)/i.test(image) && URL.canParse(image);
}

function readItem(item: Members): PickItem {
  const image = item.optionalText("image", MAX.urlLength);
  if (image && !isImageUrl(image))
    item.fail("image must be an https URL without credentials, or a path such as /a.png");
  return present({
    id: readTextOrNumber(item, "id"),
    title: item.text("title", MAX.labelLength),
    description: item.optionalText("description", MAX.textLength),
    targetQuantity: item.count("targetQuantity", MAX.quantity) ?? item.fail("targetQuantity is required"),
    barcodes: readBarcodes(item),
    image,
  });
}

function readPickList(field: Members): PickList {
  const items = field.list("items", MAX.items).map((item, index) => readItem(field.below(`items[${index}]`, item)));
  const ids = items.map(({ id }) => id);
  field.checkUnique("items have the id", ids);
  const inputs = field.below("supportedInputs", field.get("supportedInputs") ?? {});
  const supportedInputs = { scanner: inputs.flag("scanner", true), manual: inputs.flag("manual", true) };
  if (!supportedInputs.scanner && !supportedInputs.manual) inputs.fail("scanner or manual must be on");
  return {
    type: "pickList",
    ...readField(field),
    items,
    supportedInputs,
    duplicateHandling: field.oneOf("duplicateHandling", ["increaseQuantity", "rejectDuplicates"]),
    autoContinue: field.flag("autoContinue"),
  };
}

const READERS: Record<PageElement["type"], (element: Members) => PageElement> = {
  banner: (banner) => ({
    type: "banner",
    title: banner.text("title", MAX.labelLength),
    description: banner.optionalText("description", MAX.textLength),
    tone: banner.oneOf("tone", ["info", "success", "warning", "error"]),
  }),
  text: (paragraph) => ({ type: "text", text: paragraph.asText("text", paragraph.get("text") ?? "", MAX.textLength) }),
  table: readTable,
  "input.text": readText,
  "input.number": readNumber,
  "input.boolean": (field) => readInput(field, { type: "input.boolean" }),
  "input.date": readDate,
  select: readSelect,
  pickList: readPickList,
};

function readElement(page: Members, given: unknown, index: number): PageElement {
  const { type, name }: Record<string, unknown> = isRecord(given) ? given : {};
  if (typeof type !== "string" || !Object.hasOwn(READERS, type))
    page.refuse(`content[${index}]`, "made with ui", given);
  const place = `content[${index}] (ui.${type}${typeof name === "string" ? ` ${quote(name)}` : ""})`;
  return present(READERS[type as PageElement["type"]](page.below(place, given)));
}

/** Gives the page that a guest's JSON describes, with only the members that are known, or throws a `TypeError`. */
export function readPage(given: unknown): Page {
  const page: Members = new Members("The page", given);
  const title = page.text("title", MAX.labelLength);

  const entries = page.list("content", Number.POSITIVE_INFINITY, []);
  if (entries.filter(Boolean).length > MAX.elements) page.fail(`content may have at most ${MAX.elements} elements`);
  const content = entries.flatMap((entry, index) => (entry ? readElement(page, entry, index) : []));
  const names = content.flatMap((element) => ("name" in element ? element.name : []));
  page.checkUnique("fields have the name", names);

  const buttons = page.list("actions", MAX.actions, [{ value: "submit", label: "Submit" }]);
  if (buttons.length === 0) page.fail("actions may not be empty");
  const actions = readChoices(page, "actions", buttons, (action) => action.text("value", MAX.nameLength));

  const scopes = page.list("scopes", MAX.scopes, []).map((entry, index) => {
    const scope = page.asText(`scopes[${index}]`, entry, MAX.labelLength);
    return SCOPE.test(scope) ? scope : page.refuse(`scopes[${index}]`, "a name without spaces or quotes", scope);
  });
  return { title, content, actions, scopes };
}
