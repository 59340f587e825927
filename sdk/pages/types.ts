/** A page as it is stored and sent to a browser, and what is submitted on it. Stored pages have the format of the runs. */

export type Tone = "info" | "success" | "warning" | "error";

export interface Banner {
  type: "banner";
  title: string;
  description?: string;
  tone: Tone;
}

export interface Paragraph {
  type: "text";
  text: string;
}

export interface Table {
  type: "table";
  columns: string[];
  /** Each has one cell for each column. */
  rows: string[][];
}

interface Field<Type extends string> {
  type: Type;
  /** Its key among the `values`. */
  name: string;
  label: string;
  description?: string;
}

interface Input<Type extends string, Value> extends Field<Type> {
  /** A boolean that is required must be true. */
  required: boolean;
  defaultValue?: Value;
}

export interface TextInput extends Input<"input.text", string> {
  placeholder?: string;
  multiline: boolean;
  minLength?: number;
  maxLength?: number;
}

export interface NumberInput extends Input<"input.number", number> {
  min?: number;
  max?: number;
  integer: boolean;
}

export interface BooleanInput extends Input<"input.boolean", boolean> {}

/** Its dates are written `2030-01-31`. */
export interface DateInput extends Input<"input.date", string> {
  min?: string;
  max?: string;
}

export interface Choice<Value = string | number | boolean> {
  value: Value;
  label: string;
}

export interface Select extends Input<"select", Choice["value"]> {
  options: Choice[];
}

export interface PickItem {
  id: string | number;
  title: string;
  description?: string;
  targetQuantity: number;
  /** Several items may share one. */
  barcodes: string[];
  /** An `https` URL, or a path on the gateway. */
  image?: string;
}

export interface PickList extends Field<"pickList"> {
  items: PickItem[];
  supportedInputs: { scanner: boolean; manual: boolean };
  duplicateHandling: "increaseQuantity" | "rejectDuplicates";
  autoContinue: boolean;
}

export type PageField = TextInput | NumberInput | BooleanInput | DateInput | Select | PickList;
export type PageElement = Banner | Paragraph | Table | PageField;

export interface Page {
  title: string;
  content: PageElement[];
  /** Its buttons. There is at least one, and the first is the main one. */
  actions: Choice<string>[];
  /** What the token of whoever opens its URL must have. */
  scopes: string[];
}

export interface PickedItem {
  id: PickItem["id"];
  quantity: number;
  targetQuantity: number;
  /** One entry for each scan that counts. */
  scannedBarcodes: string[];
}

/** A field that was left empty is null, and such a boolean is false. */
export type FieldValue = string | number | boolean | null | { items: PickedItem[] };

export interface Submission<Values = Record<string, FieldValue>> {
  action: string;
  values: Values;
}

export interface PageError {
  /** A field's name, with a dotted path below it as in `pick.items.0.quantity`. Empty for the page as a whole. */
  field: string;
  message: string;
}
