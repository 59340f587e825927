/**
 * What each edit in glue.ts must leave no trace of. These tests go by structure, and share nothing with the edits'
 * patterns. A component chooses the names of its functions, fields and core exports, so a name alone proves little.
 */
import type { AnyNode } from "acorn";
import { calleeOf, type Leftovers, nameOf, type Path, pathsIn } from "../../syntax.ts";

/** All that jco calls to pass a string from one part of a composition to another. */
const TRANSCODING =
  /^(Uint\d+Array|Text(De|En)coder|\?\.set|\w+\.(decode|encodeInto|charCodeAt)|String\.fromCharCode\.apply)$/;

/** The objects whose `buffer` is not a guest's memory: values being lowered, and jco's own scratch arrays. */
const HOST_BUFFER = /^(val\d+|i\d+ToF\d+I|dv)\.buffer$/;

export function enclosingFunction({ parent }: Path): Path | undefined {
  return parent && (parent.node.type.includes("Function") ? parent : enclosingFunction(parent));
}

export function functionName(path: Path | undefined): string {
  return path?.node.type === "FunctionDeclaration" ? nameOf(path.node.id) : "";
}

/** jco puts its helpers first, and all that it makes from the component in a generator function. */
function isInGenerator(path: Path): boolean {
  const owner = enclosingFunction(path);
  return owner !== undefined && (("generator" in owner.node && owner.node.generator) || isInGenerator(owner));
}

function callsIn(node: AnyNode | undefined): string[] {
  return node ? pathsIn(node).flatMap((path) => calleeOf(path.node) || []) : [];
}

/** Whether `path` is one of jco's helpers with such a name, and does not call `hook`. */
function isHelperWithout(path: Path, name: RegExp, hook: string): boolean {
  return name.test(functionName(path)) && !isInGenerator(path) && !callsIn(path.node).includes(hook);
}

/** Whether `path` declares a variable with such a name, and not from `$host`. A component's own have no first value. */
function isOwnTable({ node }: Path, name: RegExp): boolean {
  if (node.type !== "VariableDeclarator" || !node.init || node.init.type === "ObjectExpression") return false;
  return name.test(nameOf(node.id)) && !calleeOf(node.init).startsWith("$host.");
}

/** Whether `path` is the `buffer` of a guest's memory. Every use of that name counts, unless it is known to be another. */
export function isGuestBuffer({ node, parent }: Path): boolean {
  if (node.type !== "MemberExpression" || !parent) return false;
  const name = nameOf(node);
  if (!name.endsWith(".buffer") || HOST_BUFFER.test(name)) return false;
  const user = parent.node;
  // The component's own core export, method or flag of that name.
  const isMethod =
    ("callee" in user && user.callee === node) || (user.type === "AssignmentExpression" && user.left === node);
  if (/^exports\d+\.buffer$/.test(name) || isMethod || calleeOf(user) === "Boolean") return false;
  // An array that was just made.
  return !/^\w+Array$/.test(calleeOf(node.object));
}

/** How `path` takes bytes out of a guest's memory without the host: by the name of the array that views them, or as "other". */
function unhostedRead(path: Path): string | undefined {
  const { parent } = path;
  if (!parent || !isGuestBuffer(path)) return undefined;
  const user = parent.node;
  const callee = calleeOf(user);
  // A comparison, or a size.
  if (user.type === "BinaryExpression" || nameOf(user).endsWith(".byteLength")) return undefined;
  if (user.type !== "NewExpression") return "other";

  // Single numbers, writes, and strings that go from guest to guest.
  const owner = enclosingFunction(path);
  const isScalar = callee === "DataView" && user.arguments.length === 1;
  const isWrite = nameOf(parent.parent?.node) === "?.set" || functionName(owner) === "utf16Encode";
  const isTranscoding = isInGenerator(path) && callsIn(owner?.node).every((call) => TRANSCODING.test(call));
  return isScalar || isWrite || isTranscoding ? undefined : callee;
}

/** Whether `path` is a loop that collects items, with no `$host.beforeList` among the two statements before it. */
function isUncountedList(path: Path): boolean {
  const { node, parent } = path;
  if (!/^(For|While|DoWhile)/.test(node.type) || !isInGenerator(path)) return false;
  const siblings: AnyNode[] = Object.values(parent?.node ?? {}).flat();
  const before = siblings.slice(0, siblings.indexOf(node)).slice(-2);
  const isCounted = before.some(
    (each) => each?.type === "ExpressionStatement" && calleeOf(each.expression) === "$host.beforeList",
  );
  return !isCounted && callsIn(node).some((call) => call.endsWith(".push"));
}

/** A core function is kept in a variable that is named after the component's export. */
export function coreFunctionsIn(paths: Path[]): Set<string> {
  return new Set(
    paths.flatMap(({ node }) =>
      node.type === "AssignmentExpression" && /^exports\d/.test(nameOf(node.right)) ? nameOf(node.left) : [],
    ),
  );
}

/** `paths` is the whole of the edited glue. */
export function glueLeftovers(paths: Path[]) {
  // One of these can hide one of jco's helpers.
  const coreFunctions = coreFunctionsIn(paths);
  const callsHelper = (path: Path, name: string): boolean =>
    calleeOf(path.node) === name && isInGenerator(path) && !coreFunctions.has(name);

  return {
    "no export": ({ node }) => node.type.startsWith("Export"),
    "no tracing": (path) => callsHelper(path, "_debugLog"),
    "no environment": ({ node }) => /^(globalThis\.)?process\.env$/.test(nameOf(node)),
    "no task start": (path) => callsHelper(path, "startCurrentTask"),
    "no task end": (path) => callsHelper(path, "endCurrentTask"),
    "no task results": ({ node }) => nameOf(node) === "ctx.memory.buffer",
    "host's handle tables": (path) => isOwnTable(path, /^handleTable\d+$/),
    "host's late handle tables": ({ node }) =>
      node.type === "ArrayExpression" && node.elements.some((element) => nameOf(element) === "T_FLAG"),
    "host's resource tables": (path) =>
      isOwnTable(path, /^captureTable\d+$/) || (calleeOf(path.node) === "Map" && isInGenerator(path)),
    "bounded handles": (path) => isHelperWithout(path, /^rscTableCreate/, "$host.beforeNewHandle"),
    "trap on unknown drop": (path) => isHelperWithout(path, /^rscTableRemove/, "$host.unknownHandle"),
    "trap on unknown handle": ({ node, parent }) =>
      calleeOf(node) === "Object.create" && parent?.node.type !== "ConditionalExpression",
    "no borrow marking": ({ node }) => calleeOf(node).startsWith("curResourceBorrows."),
    "no borrow clearing": ({ node }) => node.type === "ForOfStatement" && nameOf(node.right) === "curResourceBorrows",
    "counted numeric lists": (path) => ![undefined, "Uint8Array", "Uint16Array"].includes(unhostedRead(path)),
    "counted UTF-8 strings": (path) => unhostedRead(path) === "Uint8Array",
    "counted UTF-16 strings": (path) => unhostedRead(path) === "Uint16Array",
    "counted lists": isUncountedList,
    "shared views": (path) =>
      path.node.type === "NewExpression" &&
      calleeOf(path.node) === "DataView" &&
      /^exports\d/.test(nameOf(path.node.arguments[0])),
    "direct string writes": (path) => isHelperWithout(path, /^utf8Encode$/, "$host.lowerString"),
    "direct byte writes": ({ node }) => node.type === "LogicalExpression" && nameOf(node.left).endsWith(".buffer"),
    "working drops": ({ node }) =>
      node.type === "IfStatement" &&
      nameOf(node.test).endsWith(".own") &&
      pathsIn(node).some((inner) => inner.node.type === "ThrowStatement"),
  } satisfies Leftovers;
}
