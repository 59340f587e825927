/** What a route or a script declares, and the checks of that declaration and its scopes. */
import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { User } from "../../http/caller.ts";
import { forbidden, unauthorized } from "../../http/responses.ts";
import { isFinalStatus } from "../../http/status.ts";
import type { HttpResponse } from "../../http/wire.ts";
import { checkOptions } from "../../runtime/options.ts";

/** A schema from zod, Valibot, ArkType or any other library that implements Standard Schema. */
export type Schema = StandardSchemaV1;

/** What a route or a script declares about itself. It is enforced on each request, and published as OpenAPI. */
export interface Contract {
  params?: Schema;
  query?: Schema;
  body?: Schema;
  /** The body of a 2xx response. What the schema gives back is what is sent. */
  response?: Schema;
  /** The caller's token must grant all of them. An empty list asks only for a token. */
  scopes?: readonly string[];
  /** The status of a plain returned value. */
  status?: number;
  summary?: string;
}

/** What `Declared` gives for valid input, or `Fallback` when it is not a schema. */
export type Parsed<Declared, Fallback> = [Declared] extends [Schema]
  ? StandardSchemaV1.InferOutput<Declared>
  : Fallback;

/** What `Declared` takes, or `Fallback` when it is not a schema. */
export type Accepted<Declared, Fallback> = [Declared] extends [Schema]
  ? StandardSchemaV1.InferInput<Declared>
  : Fallback;

/** With `scopes`, only a caller with a token gets as far as the handler. */
export type SignedIn<Scopes> = [Scopes] extends [readonly string[]] ? { readonly user: User } : unknown;

/** Throws a `TypeError` unless `contract` is sound, and has no options but its own and `others`. */
export function checkContract(call: string, contract: Contract, others: string[]): void {
  checkOptions(call, contract, [...others, "query", "body", "response", "scopes", "status", "summary"]);
  const { status = 200, scopes = [] } = contract;
  if (!isFinalStatus(status)) throw new TypeError('"status" must be from 200 to 599');
  if (!Array.isArray(scopes) || !scopes.every((scope) => /^[!#-[\]-~]+$/.test(scope))) {
    throw new TypeError('"scopes" must be an array of names without spaces or quotes');
  }
}

/** 401 without a user, and 403 for one who lacks any of `scopes`, with the challenges of RFC 6750. */
export function refuseScopes(scopes: readonly string[] | undefined, user: User | null): HttpResponse | undefined {
  if (!scopes) return undefined;
  if (!user) return unauthorized("A bearer token is required", { headers: { "www-authenticate": "Bearer" } });
  const missing = scopes.filter((scope) => !user.scopes.includes(scope));
  if (missing.length === 0) return undefined;
  const challenge = `Bearer error="insufficient_scope", scope="${scopes.join(" ")}"`;
  return forbidden(`The token lacks the scope ${missing.join(", ")}`, { headers: { "www-authenticate": challenge } });
}
