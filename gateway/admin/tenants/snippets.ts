/** Source code for a tenant to copy: a call of each route of a module, and a first script for a hook. */
import { isResponse } from "../../../sdk/http/outcome.ts";
import type { DescribedGuest } from "../../compile/openapi/describe.ts";
import { callableOperationsOf, type OpenApiDocument, type Operation } from "../../compile/openapi/document.ts";
import { hookContractOf, hookTypes, type WrittenType } from "../../compile/openapi/hook.ts";
import { asList, asObject, jsonSchemaOf, resolved } from "../../compile/openapi/operation.ts";
import { Sampler } from "../../compile/openapi/sample.ts";
import { indented, keyOf, oneLine } from "../../compile/openapi/typescript.ts";
import type { Catalog } from "../responses.ts";

const LINE_CHARS = 80;
const MAX_ROUTES = 1000;
const MAX_PARAMETERS = 100;
/** An example may nest as deep as it likes, and each level would indent all of it again. */
const MAX_INDENTS = 8;

/** A JSON value as TypeScript, on one line where it fits. */
function literal(value: unknown, depth = 0): string {
  if (typeof value !== "object" || value === null || depth > MAX_INDENTS) return JSON.stringify(value);
  const isList = Array.isArray(value);
  const members = Object.entries(value).map(([name, member]) => {
    const key = name === "__proto__" ? '["__proto__"]' : keyOf(name);
    return (isList ? "" : `${key}: `) + literal(member, depth + 1);
  });
  const line = members.join(", ");
  if (line.length <= LINE_CHARS) return isList ? `[${line}]` : line ? `{ ${line} }` : "{}";
  const block = `\n${indented(`${members.join(",\n")},`)}\n`;
  return isList ? `[${block}]` : `{${block}}`;
}

/** The path with a value for each of its parameters, and the query that is required. */
function samplePath(document: OpenApiDocument, path: string, operation: Operation, sampler: Sampler): string {
  const declared = [operation.parameters, document.paths[path]?.parameters];
  const parameters = declared
    .flatMap((list) => asList(list).slice(0, MAX_PARAMETERS))
    .map((parameter) => resolved(parameter, document));
  function textOf(parameter: object | undefined): string {
    const value = [sampler.sample(asObject(parameter).schema)].flat()[0];
    return ["string", "number", "boolean"].includes(typeof value) && value !== "" ? String(value) : "text";
  }
  const escaped = (text: string): string => encodeURIComponent(Buffer.from(text).toString());
  const inPath = new Map(parameters.filter((each) => each.in === "path").map((each) => [each.name, each]));
  const filled = path.replace(/\{([^{}]*)\}/g, (_, name) => escaped(textOf(inPath.get(name))));
  const query = parameters
    .filter(({ in: part, required, name }) => part === "query" && required && typeof name === "string")
    .map((parameter) => `${escaped((parameter.name as string).slice(0, 100))}=${escaped(textOf(parameter))}`);
  return query.length > 0 ? `${filled}?${query.join("&")}` : filled;
}

/** A module's routes, with the paths that `host.call` takes. */
export function callsOf({ name, tenant, document }: DescribedGuest): Catalog["modules"][number]["routes"] {
  if (!document) return [];
  const sampler = new Sampler(document, { isFull: false, isTrusted: tenant === null });
  const routes = callableOperationsOf(document).slice(0, MAX_ROUTES);
  return routes.map(({ method, path, operation }) => {
    const schema = jsonSchemaOf(operation.requestBody, document);
    const body = schema === undefined ? undefined : sampler.sample(schema);
    const options = {
      ...(method !== "GET" && { method }),
      path: samplePath(document, path, operation, sampler),
      ...(body !== undefined && { body }),
    };
    return { method, path, summary: operation.summary, call: `await host.call(${literal(name)}, ${literal(options)})` };
  });
}

function withAliases({ type, aliases }: WrittenType): string {
  return [type, ...aliases].join("\n\n");
}

type HookEntry = Catalog["hooks"][number];

/** What a hook's contract says, the same for every tenant. */
export interface HookGuide extends Pick<HookEntry, "summary" | "bodyType" | "responseType" | "sampleInput"> {
  sampleAnswer: unknown;
}

export function hookGuideOf(described: OpenApiDocument | undefined): HookGuide {
  const contract = hookContractOf(described);
  const { document, summary, body, response } = contract;
  const types = hookTypes(contract, "tenant");
  const sample = (schema: unknown, isFull: boolean): unknown =>
    new Sampler(document, { isFull, isTrusted: true }).sample(schema);
  const fullInput = sample(body, true);
  return {
    summary,
    bodyType: withAliases(types.body),
    responseType: withAliases(types.response),
    sampleInput: fullInput === undefined ? (sample(body, false) ?? null) : fullInput,
    sampleAnswer: sample(response, false) ?? null,
  };
}

/** A script that can be deployed as it is. */
export function starterOf(hook: Omit<HookEntry, "starter">, answer: unknown): string {
  const { name, summary, bodyType, responseType, timeoutMs, onError } = hook;
  const comment = [
    `The hook "${name}"${summary ? `: ${oneLine(summary)}` : "."}`,
    "",
    "req.body is:",
    indented(bodyType),
    "",
    `Answer within ${timeoutMs} ms, with:`,
    indented(responseType),
    "",
    "If this script throws, takes longer or answers with anything else,",
    onError === "default" ? "the platform's default answers in its place." : "the call fails.",
    "`mik types` writes the declarations from which an editor knows these types.",
  ];
  // Data that has the shape of a response would be taken for one.
  const isWrapped = isResponse(answer);
  return [
    ...comment.flatMap((text) => text.split(/[\n\u2028\u2029]/)).map((line) => `// ${line}`.trimEnd()),
    'import type { Hook } from "mik-sdk";',
    ...(isWrapped ? ['import { ok } from "mik-sdk";'] : []),
    "",
    `const hook: Hook<"${name}"> = async (req, host) => {`,
    indented(`return ${isWrapped ? `ok(${literal(answer)})` : literal(answer)};`),
    "};",
    "",
    "export default hook;\n",
  ].join("\n");
}
