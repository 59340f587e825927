/** A hook's contract, from the description of the platform's script. */
import { OPENAPI_VERSION, type OpenApiDocument, operationsOf } from "./document.ts";
import { answerSchemasOf, asObject, jsonSchemaOf, resolved } from "./operation.ts";
import { type TypeStyle, TypeWriter } from "./typescript.ts";

export interface HookContract {
  /** What its schemas refer to. */
  document: OpenApiDocument;
  summary?: string | undefined;
  /** What the body's schema takes. Undefined where there is none, as for `response`. */
  body?: unknown;
  /** Whether a hook can be called with no body, and then gets none. */
  mayLackBody?: boolean;
  /** What the response's schema gives. */
  response?: unknown;
}

const NO_CONTRACT: HookContract = { document: { openapi: OPENAPI_VERSION, paths: {}, components: {} } };

/** A script that says nothing, cannot be loaded or has several routes takes and gives anything. */
export function hookContractOf(document: OpenApiDocument | undefined): HookContract {
  const [only, ...others] = document ? operationsOf(document) : [];
  if (!document || only?.path !== "/" || others.length > 0) return NO_CONTRACT;
  const { summary, requestBody } = only.operation;
  const body = jsonSchemaOf(requestBody, document);
  const hasDefault = "default" in asObject(body) || "default" in resolved(body, document);
  const mayLackBody = body !== undefined && !asObject(requestBody).required && !hasDefault;
  return { document, summary, body, mayLackBody, response: answerSchemasOf(only.operation, document)[0] };
}

export interface WrittenType {
  type: string;
  /** The declarations that it uses. */
  aliases: string[];
}

/**
 * The platform sends a body that its schema has yet to check, and gets an answer that is checked. A tenant is on the other
 * side of both checks: its body has the defaults filled in, and its answer may leave them out.
 */
export function hookTypes(
  contract: HookContract,
  side: "platform" | "tenant",
  prefix?: string,
): Record<"body" | "response", WrittenType> {
  function write(part: "body" | "response", defaults: TypeStyle["defaults"]): WrittenType {
    const style = { prefix: prefix && `${prefix}_${part}`, defaults: side === "tenant" ? defaults : undefined };
    const writer = new TypeWriter(contract.document, style);
    return { type: writer.type(contract[part]), aliases: writer.aliases };
  }
  const body = write("body", "required");
  if (side === "tenant" && contract.mayLackBody) body.type += " | null";
  return { body, response: write("response", "optional") };
}
