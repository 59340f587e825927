import parser, { type PairNode, type ValueNode } from "toml/lib/parser.js";

export type KeyPath = readonly PropertyKey[];

/** Where a key and its value start in the text. For a table with a header, both are the header. */
export interface Offsets {
  key: number;
  value: number;
}

/** Indexes valid TOML. The result finds a path or, when the text lacks it, the nearest table around it. */
export function indexPositions(text: string): (path: KeyPath) => Offsets | undefined {
  const offsets = new Map<string, Offsets>();
  const tableCounts = new Map<string, number>();

  function note(path: KeyPath, key: number, value: number): void {
    offsets.set(JSON.stringify(path), { key, value });
    const parent = path.slice(0, -1);
    if (parent.length > 0 && !offsets.has(JSON.stringify(parent))) note(parent, key, key);
  }

  function notePair(table: KeyPath, pair: PairNode): void {
    noteValue([...table, ...pair.key], pair.offset, pair.value);
  }

  function noteValue(path: KeyPath, keyOffset: number, node: ValueNode): void {
    note(path, keyOffset, node.offset);
    if (node.type === "InlineTable") for (const pair of node.value) notePair(path, pair);
    if (node.type === "Array")
      for (const [at, item] of node.value.entries()) noteValue([...path, at], item.offset, item);
  }

  /** A header that passes through an array of tables means the latest of them. */
  function resolveHeader(keys: string[], appends: boolean): KeyPath {
    const path: PropertyKey[] = [];
    for (const [depth, key] of keys.entries()) {
      path.push(key);
      const id = JSON.stringify(path);
      if (appends && depth === keys.length - 1) tableCounts.set(id, (tableCounts.get(id) ?? 0) + 1);
      const count = tableCounts.get(id);
      if (count) path.push(count - 1);
    }
    return path;
  }

  let table: KeyPath = [];
  for (const node of parser.parse(text)) {
    if ("key" in node) {
      notePair(table, node);
    } else {
      table = resolveHeader(node.value, node.type === "ArrayPath");
      note(table, node.offset, node.offset);
    }
  }

  return function find(path: KeyPath): Offsets | undefined {
    return offsets.get(JSON.stringify(path)) ?? (path.length > 1 ? find(path.slice(0, -1)) : undefined);
  };
}
