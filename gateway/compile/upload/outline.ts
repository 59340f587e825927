import { type AnyNode, type Identifier, type ImportDeclaration, type Literal, type Program, parse } from "acorn";
import * as api from "../../../sdk/runtime/api.ts";
import { BUNDLED_EXPORTS } from "../bundling/options.ts";

/** What the global `require` has been renamed to, which tells it from a function of the script's own. */
export const FREE_REQUIRE = "__mik_require";

const ONLY_THE_SDK = 'A script may import only "mik-sdk". `mik deploy` bundles other imports into it.';

/** A fault at an offset in the compiled code. */
export interface CodeFault {
  message: string;
  at: number;
}

export function nameOf(node: Identifier | Literal): string {
  return node.type === "Identifier" ? node.name : String(node.value);
}

function* nodesOf(program: Program): Generator<AnyNode> {
  for (const waiting: AnyNode[] = [program]; waiting.length > 0; ) {
    const node = waiting.pop() as AnyNode;
    yield node;
    for (const child of Object.values(node).flat()) if (typeof child?.type === "string") waiting.push(child);
  }
}

function importFault({ source, specifiers }: ImportDeclaration): CodeFault | undefined {
  if (source.value !== "mik-sdk" && source.value !== "mik-sdk/module")
    return { message: ONLY_THE_SDK, at: source.start };
  for (const specifier of specifiers) {
    if (specifier.type === "ImportNamespaceSpecifier") continue;
    const name = specifier.type === "ImportSpecifier" ? nameOf(specifier.imported) : "default";
    if (!Object.hasOwn(BUNDLED_EXPORTS, name) && !Object.hasOwn(api, name)) {
      return { message: `"mik-sdk" has no export named "${name}".`, at: specifier.start };
    }
  }
  return undefined;
}

function faultOf(node: AnyNode): CodeFault | undefined {
  if (node.type === "ImportDeclaration") return importFault(node);
  const callsRequire =
    node.type === "CallExpression" && node.callee.type === "Identifier" && node.callee.name === FREE_REQUIRE;
  const hasSource = "source" in node && node.source;
  return callsRequire || hasSource ? { message: ONLY_THE_SDK, at: node.start } : undefined;
}

function exportsDefault(node: AnyNode): boolean {
  if (node.type !== "ExportNamedDeclaration") return node.type === "ExportDefaultDeclaration";
  return node.specifiers.some(({ exported }) => nameOf(exported) === "default");
}

/**
 * The imports of a compiled script, or its first fault. This is for good messages: an import that it missed would find
 * nothing, since the engine has no loader.
 */
export function outline(code: string): ImportDeclaration[] | CodeFault {
  let program: Program;
  try {
    program = parse(code, { ecmaVersion: "latest", sourceType: "module" });
  } catch (thrown) {
    if (thrown instanceof RangeError) return { message: "The script is nested too deeply.", at: 0 };
    const { message, pos } = thrown as SyntaxError & { pos: number };
    return { message: message.replace(/ \(\d+:\d+\)$/, ""), at: pos };
  }
  let first: CodeFault | undefined;
  for (const node of nodesOf(program)) {
    const fault = faultOf(node);
    if (fault && (!first || fault.at < first.at)) first = fault;
  }
  if (first) return first;
  if (program.body.some(exportsDefault)) return program.body.filter((node) => node.type === "ImportDeclaration");
  return {
    message: "The script has no default export. Write `export default script(async (req, host) => ...)`.",
    at: 0,
  };
}
