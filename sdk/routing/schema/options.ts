import { isFinalStatus } from "../../http/status.ts";
import type { Contract } from "./contract.ts";

/** Nothing checks a guest's types before it runs, and a misspelt `scopes` would leave it open. */
export function refuseUnknownOptions(options: object, known: string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown) throw new TypeError(`There is no option "${unknown}" here. The options are ${known.join(", ")}`);
}

/** Throws a `TypeError` unless `contract` is sound, and has no options but its own and `others`. */
export function checkContract(contract: Contract, others: string[]): void {
  refuseUnknownOptions(contract, [...others, "query", "body", "response", "scopes", "status", "summary"]);
  const { status = 200, scopes = [] } = contract;
  if (!isFinalStatus(status)) throw new TypeError('"status" must be from 200 to 599');
  if (!Array.isArray(scopes) || !scopes.every((scope) => /^[!#-[\]-~]+$/.test(scope))) {
    throw new TypeError('"scopes" must be an array of names without spaces or quotes');
  }
}
