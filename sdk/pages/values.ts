/** How the type of a page's `values` follows from its `content`. */
import type { FieldValue, PageElement, PageField } from "./types.ts";

declare const gives: unique symbol;

/** Marks a field with the type of its value. The member exists only for the compiler. */
export interface Gives<Name extends string, Value> {
  readonly [gives]?: { name: Name; value: Value };
}

/** What `condition && ui.text(…)` gives in the place of an element. */
type Skipped = false | null | undefined | 0 | "";

export type PageContent = readonly (PageElement | Skipped)[];

type Entry<Element> = Element extends PageField
  ? typeof gives extends keyof Element
    ? NonNullable<Element[typeof gives]>
    : { name: Element["name"]; value: FieldValue }
  : never;

type Values<Entries> = {
  [Each in Entries as Each extends { name: infer Name extends string } ? Name : never]: Each extends {
    value: infer Value;
  }
    ? Value
    : never;
};

type Certain<Content extends PageContent> = {
  [Index in keyof Content]: [Content[Index]] extends [PageElement] ? Content[Index] : never;
}[number];

type Merged<Members> = { [Key in keyof Members]: Members[Key] };

/** The `values` of a page with this content. A field that may be skipped may be absent. */
export type ValuesOf<Content extends PageContent> = Merged<
  Values<Entry<Certain<Content>>> & Partial<Values<Entry<Exclude<Content[number], Certain<Content>>>>>
>;
