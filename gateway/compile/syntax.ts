/** Searches the syntax tree of JavaScript source. */
import { type AnyNode, parse } from "acorn";

/** A node of a syntax tree, with the way up from it. */
export interface Path {
  node: AnyNode;
  parent: Path | undefined;
}

/** For each edit's name, whether a node is something that the edit should have removed. */
export type Leftovers = Record<string, (path: Path) => boolean>;

const MAX_EXCERPT_CHARS = 100;

/** `node` and all that it contains. */
export function pathsIn(node: AnyNode, parent?: Path, paths: Path[] = []): Path[] {
  const path = { node, parent };
  paths.push(path);
  for (const value of Object.values(node)) {
    if (Array.isArray(value)) for (const child of value) child && pathsIn(child, path, paths);
    else if (value?.type) pathsIn(value, path, paths);
  }
  return paths;
}

export function parsePaths(source: string): Path[] {
  return pathsIn(parse(source, { ecmaVersion: "latest", sourceType: "module" }));
}

/** A name or a chain of them, such as `a.b.c`, however it is written. Any other part is `?`. */
export function nameOf(node: AnyNode | null | undefined): string {
  if (node?.type === "Identifier") return node.name;
  if (node?.type === "ChainExpression") return nameOf(node.expression);
  if (node?.type !== "MemberExpression") return "?";
  const { object, property, computed } = node;
  const key = property.type === "Literal" ? `${property.value}` : computed ? "?" : nameOf(property);
  return `${nameOf(object)}.${key.includes(".") ? "?" : key}`;
}

/** What a call or a `new` expression calls, as `nameOf` gives it. Empty for other nodes. */
export function calleeOf(node: AnyNode | undefined): string {
  return node?.type === "CallExpression" || node?.type === "NewExpression" ? nameOf(node.callee) : "";
}

/**
 * mik edits jco's glue and zod by text patterns, and a pattern that stops matching fails silently. This names each edit
 * that left something behind, with the first such code. Empty when there is none.
 */
export function describeMissedEdits(source: string, paths: Path[], leftovers: Leftovers): string {
  const missed = Object.entries(leftovers).flatMap(([edit, isLeftover]) => {
    const node = paths.find(isLeftover)?.node;
    const excerpt = node && source.slice(node.start, node.end).replace(/\s+/g, " ").slice(0, MAX_EXCERPT_CHARS);
    return excerpt ? `the edit "${edit}" missed \`${excerpt}\`` : [];
  });
  return missed.join("; ");
}
