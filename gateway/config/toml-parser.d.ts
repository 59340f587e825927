/** The first stage of the toml package: its nodes carry the offsets that its parsed value lacks. */
declare module "toml/lib/parser.js" {
  export type ValueNode =
    | { type: "Array"; value: ValueNode[]; offset: number }
    | { type: "InlineTable"; value: PairNode[]; offset: number }
    | { type: "String" | "Integer" | "Float" | "Boolean" | "Date"; offset: number };

  export interface PairNode {
    type: "Assign" | "InlineTableValue";
    key: string[];
    value: ValueNode;
    offset: number;
  }

  export interface HeaderNode {
    type: "ObjectPath" | "ArrayPath";
    value: string[];
    offset: number;
  }

  const parser: { parse(text: string): (PairNode | HeaderNode)[] };
  export default parser;
}
