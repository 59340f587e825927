import type { AnyBody } from "../http/body.ts";
import { earlyResponse, toResponse } from "../http/outcome.ts";
import { respond } from "../http/responses.ts";
import { whileReading } from "../http/unread.ts";
import type { HttpResponse } from "../http/wire.ts";
import type { Eventually } from "../runtime/eventually.ts";
import type { Host } from "../runtime/host.ts";
import { inTest } from "../runtime/in-test.ts";
import type { ContractOf, HookContracts } from "../runtime/project.ts";
import type { Query } from "./parsed-request.ts";
import { sources } from "./request.ts";
import { createCheck } from "./schema/check.ts";
import {
  type Contract,
  checkContract,
  type Parsed,
  refuseScopes,
  type Schema,
  type SignedIn,
} from "./schema/contract.ts";
import { type Description, describeScript } from "./schema/description.ts";
import { createResponseFilter, createValidator, invalid } from "./schema/validator.ts";
import { amend, type ScriptRequest } from "./script-request.ts";

/** What a script declares about itself. It is enforced on each request, and published as OpenAPI. */
export interface ScriptContract extends Omit<Contract, "params"> {
  /** The method that OpenAPI lists. Default: `POST` with a `body`, and otherwise `GET`. Any method is served. */
  method?: string;
}

type CheckedRequest<Declared extends ScriptContract> = ScriptRequest<
  Parsed<Declared["body"], AnyBody>,
  Parsed<Declared["query"], Query>
> &
  SignedIn<Declared["scopes"]>;

export type Handler<Request = ScriptRequest> = (req: Request, host: Host) => unknown;

/** A tenant's script that replaces the hook of this name. It gives what the contract asks for, or a response. */
export type Hook<Name extends keyof HookContracts> = (
  req: ScriptRequest<ContractOf<Name>["body"]>,
  host: Host,
) => Eventually<ContractOf<Name>["response"] | HttpResponse>;

/** A plain function, which a test can call. */
export type Script = (req: ScriptRequest, host: Host) => Promise<HttpResponse>;

/** What `script` gives. It describes itself if it has a contract. */
export type DescribedScript = Script & { describe(): Description | undefined };

/**
 * Asks a hook's script to pass the request's body through the schema of this name, and to run no handler. Only the gateway
 * can send it. The response is 200 with what the schema gave, or a validation problem.
 */
export const CHECK_HEADER = "x-mik-check";

async function checkOnly(schema: Schema, { body }: ScriptRequest): Promise<HttpResponse> {
  // To zod, bytes are an object with a field for each of them.
  if (body instanceof Uint8Array) return invalid([{ field: "body", message: "must be JSON or text" }]);
  const check = createCheck(schema);
  let result = await check(body);
  // No body reads as null, which an optional schema does not take.
  if (result.errors && body === null) result = await check(undefined);
  if (!result.errors) return respond(200, result.value);
  return invalid(result.errors.map(({ field, message }) => ({ field: field || "body", message })));
}

/** Gives the response that `handler` returns, or ends early with. */
async function runHandler(handler: Handler, req: ScriptRequest, host: Host, status?: number): Promise<HttpResponse> {
  try {
    return toResponse(await handler(req, host), status);
  } catch (thrown) {
    const response = earlyResponse(thrown);
    if (!response) throw thrown;
    return response;
  }
}

function withContract(contract: ScriptContract, handler: Handler): Script {
  checkContract("script", contract, ["method"]);
  const validate = createValidator(contract);
  const filter = createResponseFilter(contract);
  return async (req, host) => {
    const part = req.headers[CHECK_HEADER];
    if (part === "body" || part === "response") return checkOnly(contract[part] as Schema, req);
    const refusal = refuseScopes(contract.scopes, req.user);
    if (refusal) return refusal;
    const input = { query: req.query, body: req.body, contentType: req.headers["content-type"] };
    const parts = await whileReading(sources.get(req)?.body, () => validate(input));
    if ("refusal" in parts) return parts.refusal;
    return filter(await runHandler(handler, amend(req, parts), host, contract.status));
  };
}

/** The handlers of scripts without a contract. The prelude calls one itself, which spares two promises. */
export const bareHandlers = new WeakMap<Script, Handler>();

/** Makes a script of `handler`: whatever that returns becomes a response. */
export function script(handler: Handler): DescribedScript;
/** Makes a script whose handler runs only for requests that fit `contract`. */
export function script<const Declared extends ScriptContract>(
  contract: Declared,
  handler: Handler<CheckedRequest<Declared>>,
): DescribedScript;
export function script(first: Handler | ScriptContract, second?: Handler<never>): DescribedScript {
  const contract = typeof first === "function" ? undefined : first;
  const handler = (contract ? second : first) as Handler;
  if (typeof handler !== "function") throw new TypeError("script() takes a handler function");
  if (!contract && typeof second === "object") throw new TypeError("script() takes its options before the handler");
  const run: Script = contract ? withContract(contract, handler) : (req, host) => runHandler(handler, req, host);
  const made: Script = (req, host) => inTest(host, () => run(req, host));
  if (!contract) bareHandlers.set(made, handler);
  const method = contract?.method?.toUpperCase() ?? (contract?.body ? "POST" : "GET");
  return Object.assign(made, { describe: () => contract && describeScript(method, contract) });
}
