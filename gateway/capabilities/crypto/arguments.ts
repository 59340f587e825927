/** Reads the arguments of `crypto.subtle` as the Web Cryptography standard does, and throws the errors that it names. */
import type { KeyData, KeyUsage } from "../../../sdk/capabilities/crypto.ts";
import { asBuffer } from "../../core/bytes.ts";

export const MAX_DATA_BYTES = 16 * 1024 * 1024;

export const HASH_BITS: Record<string, number> = { "SHA-1": 160, "SHA-256": 256, "SHA-384": 384, "SHA-512": 512 };

const CIPHER: KeyUsage[] = ["encrypt", "decrypt", "wrapKey", "unwrapKey"];
const SIGNATURE: KeyUsage[] = ["sign", "verify"];
const DERIVATION: KeyUsage[] = ["deriveKey", "deriveBits"];

/** Every algorithm that has keys, with what those may be used for. */
export const USAGES: Record<string, KeyUsage[]> = {
  HMAC: SIGNATURE,
  "AES-CBC": CIPHER,
  "AES-CTR": CIPHER,
  "AES-GCM": CIPHER,
  "AES-KW": ["wrapKey", "unwrapKey"],
  "RSASSA-PKCS1-v1_5": SIGNATURE,
  "RSA-PSS": SIGNATURE,
  "RSA-OAEP": CIPHER,
  ECDSA: SIGNATURE,
  ECDH: DERIVATION,
  Ed25519: SIGNATURE,
  X25519: DERIVATION,
  HKDF: DERIVATION,
  PBKDF2: DERIVATION,
};

type ErrorName =
  "TypeError" | "DataError" | "SyntaxError" | "OperationError" | "NotSupportedError" | "InvalidAccessError";

/** What the guest's promise is rejected with. */
export class Refusal extends Error {
  constructor(name: ErrorName, message: string) {
    super(message);
    this.name = name;
  }
}

export function need(condition: unknown, name: ErrorName, message: string): asserts condition {
  if (!condition) throw new Refusal(name, message);
}

/** Gives `name` to whatever else OpenSSL or Node has against the input. */
export function attempt<Result>(name: ErrorName, message: string, work: () => Result): Result {
  try {
    return work();
  } catch (thrown) {
    throw thrown instanceof Refusal ? thrown : new Refusal(name, message);
  }
}

export type Members = Record<string, unknown>;

export interface Algorithm extends Members {
  /** As the standard spells it. */
  name: string;
}

/** Puts the bytes of a question's body in the places that its JSON names. They lie at most one level down. */
export function revive(value: unknown, body: Uint8Array, isMember = false): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value) || "$key" in value) return value;
  if ("$bytes" in value && Array.isArray(value.$bytes)) return asBuffer(body).subarray(...value.$bytes.map(Number));
  return isMember
    ? value
    : Object.fromEntries(Object.entries(value).map(([name, each]) => [name, revive(each, body, true)]));
}

export function toData(value: unknown, what: string): Buffer {
  need(value instanceof Buffer, "TypeError", `${what} must be an ArrayBuffer or a view of one`);
  return value;
}

export function toWhole(value: unknown, what: string, max = 2 ** 32 - 1): number {
  const whole = Math.trunc(Number(value ?? Number.NaN));
  need(whole >= 0 && whole <= max, "TypeError", `${what} must be a number from 0 to ${max}`);
  return whole;
}

/** Reads a `CryptoKey` argument. A guest can forge one, so nothing in it is trusted to be well formed. */
export function toKey(value: unknown, what = "The key"): KeyData {
  const key = (value as { $key?: KeyData } | null | undefined)?.$key;
  need(key, "TypeError", `${what} must be a CryptoKey`);
  return key;
}

export function toAlgorithm(value: unknown, supported: string[]): Algorithm {
  const members = (typeof value === "object" && value !== null ? value : { name: value }) as Members;
  need(members.name !== undefined, "TypeError", "An algorithm must have a name");
  const given = String(members.name);
  const name = supported.find((known) => known.toLowerCase() === given.toLowerCase());
  need(name, "NotSupportedError", `The algorithm must be one of ${supported.join(", ")}, not ${given.slice(0, 40)}`);
  return { ...members, name };
}

export function toHash(value: unknown): string {
  need(value !== undefined, "TypeError", "The algorithm needs a hash");
  return toAlgorithm(value, Object.keys(HASH_BITS)).name;
}

/** The name of a hash in OpenSSL. */
export function digestOf(hash: unknown): string {
  return toHash(hash).replace("-", "");
}

function algorithmsFor(usage: KeyUsage): string[] {
  return Object.keys(USAGES).filter((name) => USAGES[name]?.includes(usage));
}

/** In the order in which the standard has a key list them. */
const ALL_USAGES: KeyUsage[] = ["encrypt", "decrypt", ...SIGNATURE, ...DERIVATION, "wrapKey", "unwrapKey"];

export function toUsages(value: unknown): KeyUsage[] {
  const isValid = Array.isArray(value) && value.every((usage) => ALL_USAGES.includes(usage));
  need(isValid, "TypeError", `The usages must be a list of ${ALL_USAGES.join(", ")}`);
  return ALL_USAGES.filter((usage) => value.includes(usage));
}

/** The algorithm and the key of an operation, which must go together. */
export function toOperands(algorithm: unknown, key: unknown, usage: KeyUsage): [Algorithm, KeyData] {
  const data = toKey(key);
  const normal = toAlgorithm(algorithm, algorithmsFor(usage));
  need(normal.name === data.algorithm.name, "InvalidAccessError", `The key is not one for ${normal.name}`);
  need(data.usages.includes(usage), "InvalidAccessError", `The key's usages do not include ${usage}`);
  return [normal, data];
}
