import type { Page, PageElement, PageField, PickList } from "../api/types.ts";
import { type Line, restoreLines } from "./picking.ts";

export type InputField = Exclude<PageField, PickList>;

/** What a control holds: whether it is checked, or else its text. A select's text is its choice as JSON. */
export type Entry = string | boolean;

export function isField(element: PageElement): element is PageField {
  return "name" in element;
}

function firstEntry(field: InputField, stored: unknown): Entry {
  if (field.type === "input.boolean") return typeof stored === "boolean" ? stored : (field.defaultValue ?? false);
  if (field.type !== "select") return typeof stored === "string" ? stored : String(field.defaultValue ?? "");
  const choices = ["", ...field.options.map(({ value }) => JSON.stringify(value))];
  return choices.find((each) => each === stored) ?? JSON.stringify(field.defaultValue) ?? "";
}

function typedValue({ type }: InputField, entry: Entry): unknown {
  if (typeof entry === "boolean") return entry;
  if (entry === "") return null;
  return type === "select" ? JSON.parse(entry) : type === "input.number" ? Number(entry) : entry;
}

function itemsOf(lines: readonly Line[]): object[] {
  return lines.map(({ item, quantity, scannedBarcodes }) => ({ id: item.id, quantity, scannedBarcodes }));
}

/** What has been entered on a page. A change shows in it at once, so one scan can follow another before either is drawn. */
export class Draft {
  readonly lists: PickList[] = [];
  readonly #entries = new Map<InputField, Entry>();
  readonly #lines = new Map<PickList, readonly Line[]>();
  readonly #onChange: (draft: Draft) => void;

  /** `stored` is what `toStored` gave earlier, or anything else. */
  constructor({ content }: Pick<Page, "content">, stored: unknown, onChange: (draft: Draft) => void) {
    const byName = new Map(Object.entries(stored ?? {}));
    for (const field of content.filter(isField)) {
      if (field.type === "pickList") {
        this.lists.push(field);
        this.#lines.set(field, restoreLines(field, byName.get(field.name)));
      } else this.#entries.set(field, firstEntry(field, byName.get(field.name)));
    }
    this.#onChange = onChange;
  }

  entry(field: InputField): Entry {
    return this.#entries.get(field) ?? "";
  }

  setEntry(field: InputField, entry: Entry): void {
    this.#entries.set(field, entry);
    this.#onChange(this);
  }

  lines(list: PickList): readonly Line[] {
    return this.#lines.get(list) ?? [];
  }

  allLines(): Line[] {
    return [...this.#lines.values()].flat();
  }

  setLine(list: PickList, at: number, line: Line): void {
    this.#lines.set(list, this.lines(list).with(at, line));
    this.#onChange(this);
  }

  /** The `values` of a submission. */
  toValues(): Record<string, unknown> {
    return Object.fromEntries([
      ...[...this.#entries].map(([field, entry]) => [field.name, typedValue(field, entry)]),
      ...[...this.#lines].map(([list, lines]) => [list.name, { items: itemsOf(lines) }]),
    ]);
  }

  toStored(): Record<string, unknown> {
    return Object.fromEntries([
      ...[...this.#entries].map(([field, entry]) => [field.name, entry]),
      ...[...this.#lines].map(([list, lines]) => [list.name, itemsOf(lines.filter(({ quantity }) => quantity > 0))]),
    ]);
  }
}
