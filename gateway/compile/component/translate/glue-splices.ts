/**
 * The changes to verified glue that go by its syntax tree. They hand the host every use of a guest's memory, so that it
 * can track the writes, and the call of the handler, so that it can suspend that.
 */
import type { AnyNode } from "acorn";
import { calleeOf, nameOf, type Path } from "../../syntax.ts";
import { coreFunctionsIn, enclosingFunction, functionName, isGuestBuffer } from "./glue-leftovers.ts";

type Splice = [start: number, end: number, text: string];

export interface Glue {
  source: string;
  /** False if it reaches a memory in a way that is not known here. Its guest is then put back whole. */
  isTrackable: boolean;
}

function isWithin(path: Path | undefined, test: (node: AnyNode) => boolean): boolean {
  return path !== undefined && (test(path.node) || isWithin(path.parent, test));
}

function definesDataView(node: AnyNode): boolean {
  return node.type === "VariableDeclarator" && nameOf(node.id) === "dataView";
}

/** Undefined for a use of memory that is not known. */
function spliceMemory(path: Path, textOf: (node: AnyNode) => string): Splice[] | undefined {
  const { node, parent } = path;
  const user = parent?.node;
  if (node.type === "VariableDeclarator" && node.init && definesDataView(node)) {
    return [[node.init.start, node.init.end, "(memory) => $host.view(memory)"]];
  }
  if (node.type === "CallExpression" && calleeOf(node) === "dataView") {
    const call = parent?.parent?.node;
    if (call?.type !== "CallExpression" || call.callee !== user || !call.arguments[0]) return undefined;
    if (calleeOf(call).startsWith("?.get")) return [];
    // The address is then computed twice.
    const address = textOf(call.arguments[0]);
    if (!/^[\w +]+$/.test(address)) return undefined;
    return [
      [node.start, node.callee.end, "$host.viewToWrite"],
      [node.end - 1, node.end - 1, `, ${address}`],
    ];
  }
  if (node.type !== "MemberExpression" || !isGuestBuffer(path) || isWithin(path, definesDataView)) return [];
  const memory = textOf(node.object);
  if (user && nameOf(user).endsWith(".byteLength")) return [[user.start, user.end, `$host.view(${memory}).byteLength`]];
  const isArray = user?.type === "NewExpression" && /Array$/.test(calleeOf(user)) && user.arguments.length === 3;
  return isArray ? [[user.start, node.end, `$host.array(${calleeOf(user)}, ${memory}`]] : undefined;
}

/** Makes a generator of an exported `handle`, which yields its core function with the operands, and takes the result. */
function spliceHandler(path: Path, coreFunctions: Set<string>): Splice[] {
  const { node } = path;
  if (node.type !== "CallExpression") return [];
  const core = calleeOf(node);
  const owner = core.includes("Handle") && coreFunctions.has(core) ? enclosingFunction(path) : undefined;
  if (!owner || !/^handle(\$\d+)?$/.test(functionName(owner))) return [];
  const keywordEnd = owner.node.start + "function".length;
  return [
    [keywordEnd, keywordEnd, "*"],
    [node.start, node.callee.end + 1, `yield [${core}, [`],
    [node.end - 1, node.end, "]]"],
  ];
}

/** `paths` is the whole of `source`. */
export function spliceGlue(source: string, paths: Path[]): Glue {
  const textOf = ({ start, end }: AnyNode): string => source.slice(start, end);
  const coreFunctions = coreFunctionsIn(paths);
  const ofMemory = paths.map((path) => spliceMemory(path, textOf));
  const splices = [...ofMemory, ...paths.map((path) => spliceHandler(path, coreFunctions))].flatMap(
    (each) => each ?? [],
  );

  let spliced = "";
  let copied = 0;
  for (const [start, end, text] of splices.sort(([a], [b]) => a - b)) {
    spliced += source.slice(copied, start) + text;
    copied = end;
  }
  return { source: spliced + source.slice(copied), isTrackable: !ofMemory.includes(undefined) };
}
