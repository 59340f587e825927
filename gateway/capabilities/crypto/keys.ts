/** Keys: what they are made from, and the formats in which they come and go. Inside, every key is a JWK. */
import { createPrivateKey, createPublicKey, ECDH, type KeyObject } from "node:crypto";
import type { KeyAlgorithm, KeyData, KeyUsage } from "../../../sdk/capabilities/crypto.ts";
import {
  type Algorithm,
  attempt,
  HASH_BITS,
  type Members,
  need,
  toData,
  toHash,
  toWhole,
  USAGES,
} from "./arguments.ts";

/** The largest RSA moduli. An operation cannot be interrupted, and its time grows with the cube of the size. */
export const MAX_RSA_BITS = { private: 4096, public: 8192 };
const MAX_EXPONENT_BYTES = 4;
const MAX_DER_BYTES = 4096;
export const MAX_SECRET_BYTES = 64 * 1024;

/** The supported curves, each with OpenSSL's name for it. */
export const CURVES: Record<string, string> = { "P-256": "prime256v1", "P-384": "secp384r1", "P-521": "secp521r1" };
const PUBLIC_USAGES: KeyUsage[] = ["encrypt", "verify", "wrapKey"];

/** For each kind of key: its JWK's type and members, and the object identifier that its DER names. */
const FAMILIES = {
  RSA: {
    kty: "RSA",
    publicMembers: ["n", "e"],
    privateMembers: ["d", "p", "q", "dp", "dq", "qi"],
    oid: "06092a864886f70d010101",
  },
  EC: { kty: "EC", publicMembers: ["crv", "x", "y"], privateMembers: ["d"], oid: "06072a8648ce3d020106" },
  Ed25519: { kty: "OKP", publicMembers: ["crv", "x"], privateMembers: ["d"], oid: "06032b6570" },
  X25519: { kty: "OKP", publicMembers: ["crv", "x"], privateMembers: ["d"], oid: "06032b656e" },
};

type Family = (typeof FAMILIES)[keyof typeof FAMILIES];
export type Jwk = KeyData["jwk"];

/** A key that lacks only its material. */
export type KeyTemplate = Omit<KeyData, "jwk">;

/** Whether it is a key derivation function, whose "key" is a password or other input. */
export function isKdf(name: string): boolean {
  return name === "HKDF" || name === "PBKDF2";
}

/** Undefined for an algorithm with secret keys. */
export function familyOf(name: string): Family | undefined {
  if (name.startsWith("RSA")) return FAMILIES.RSA;
  if (name.startsWith("EC")) return FAMILIES.EC;
  return name === "Ed25519" || name === "X25519" ? FAMILIES[name] : undefined;
}

function decode(member: string | undefined): Buffer {
  return Buffer.from(member ?? "", "base64url");
}

export function secretOf({ jwk }: KeyData): Buffer {
  return decode(jwk.k);
}

/** Leading zeros are not counted. */
function bitsOf(member: string | undefined): number {
  const bytes = decode(member);
  const first = bytes.findIndex((byte) => byte > 0);
  return first < 0 ? 0 : 8 * (bytes.length - first) - Math.clz32(bytes[first] as number) + 24;
}

function checkSize(jwk: Jwk, type: "private" | "public"): void {
  if (jwk.kty !== "RSA") return need(JSON.stringify(jwk).length < MAX_DER_BYTES, "DataError", "The key is too long");
  const bits = bitsOf(jwk.n);
  need(bits <= MAX_RSA_BITS[type], "NotSupportedError", `A ${type} RSA key may have ${MAX_RSA_BITS[type]} bits`);
  need(bitsOf(jwk.e) <= 8 * MAX_EXPONENT_BYTES, "NotSupportedError", "An RSA key's public exponent may have 32 bits");
  const fits = (name: string): boolean => bitsOf(jwk[name]) <= (name === "d" ? bits : 0.6 * bits);
  need(FAMILIES.RSA.privateMembers.every(fits), "DataError", "The RSA key's members do not fit its modulus");
}

export function toKeyObject({ jwk, type }: Pick<KeyData, "jwk" | "type">): KeyObject {
  checkSize(jwk, type === "private" ? type : "public");
  return (type === "private" ? createPrivateKey : createPublicKey)({ key: jwk, format: "jwk" });
}

/** The `algorithm` of a key, as far as the arguments give it. */
export function describeKey(algorithm: Algorithm): KeyAlgorithm {
  const { name, hash, namedCurve } = algorithm;
  if (name === "HMAC" || name.startsWith("RSA")) return { name, hash: { name: toHash(hash) } };
  if (!name.startsWith("EC")) return { name };
  need(namedCurve !== undefined, "TypeError", "The algorithm needs a namedCurve");
  need(
    Object.hasOwn(CURVES, namedCurve as string),
    "NotSupportedError",
    `The curve must be one of ${Object.keys(CURVES).join(", ")}`,
  );
  return { name, namedCurve: namedCurve as string };
}

export function checkUsages(name: string, usages: KeyUsage[], allowed = USAGES[name]): void {
  const other = usages.find((usage) => !allowed?.includes(usage));
  need(!other, "SyntaxError", `This key for ${name} cannot have the usage ${other}`);
}

export function usagesOf(type: KeyData["type"], usages: KeyUsage[]): KeyUsage[] {
  return type === "secret" ? usages : usages.filter((usage) => PUBLIC_USAGES.includes(usage) === (type === "public"));
}

export function toTemplate(
  type: KeyData["type"],
  algorithm: KeyAlgorithm,
  extractable: boolean,
  usages: KeyUsage[],
): KeyTemplate {
  checkUsages(algorithm.name, usages, usagesOf(type, USAGES[algorithm.name] as KeyUsage[]));
  need(type === "public" || usages.length > 0, "SyntaxError", `A ${type} key needs a usage`);
  need(!(isKdf(algorithm.name) && extractable), "SyntaxError", `A key for ${algorithm.name} cannot be extractable`);
  return { type, extractable, algorithm, usages };
}

/** The bits of a secret key that is to be generated or derived. Undefined if the algorithm leaves that open. */
export function secretLength({ name, length, hash }: Algorithm): number | undefined {
  if (name === "HMAC") {
    const bits =
      length === undefined ? ((HASH_BITS[toHash(hash)] as number) > 256 ? 1024 : 512) : toWhole(length, "length");
    need(bits > 0 && bits <= 8 * MAX_SECRET_BYTES, "OperationError", `An HMAC key has 1 to ${MAX_SECRET_BYTES} bytes`);
    need(bits % 8 === 0, "NotSupportedError", "An HMAC key's length must be a multiple of 8");
    return bits;
  }
  if (!name.startsWith("AES")) return undefined;
  need(
    [128, 192, 256].includes(toWhole(length, "length", 0xffff)),
    "OperationError",
    "An AES key has 128, 192 or 256 bits",
  );
  return Number(length);
}

export function withSecret(template: KeyTemplate, secret: Buffer): KeyData {
  const { name } = template.algorithm;
  const length = 8 * secret.length;
  need(secret.length <= MAX_SECRET_BYTES, "DataError", `A secret key may have ${MAX_SECRET_BYTES} bytes`);
  need(!name.startsWith("AES") || [128, 192, 256].includes(length), "DataError", "An AES key has 128, 192 or 256 bits");
  need(name !== "HMAC" || length > 0, "DataError", "An HMAC key cannot be empty");
  const algorithm = isKdf(name) ? template.algorithm : { ...template.algorithm, length };
  return { ...template, algorithm, jwk: { kty: "oct", k: secret.toString("base64url") } };
}

/** Takes the members of `source` that make up a key of the template's type. */
export function withMaterial(template: KeyTemplate, source: Members): KeyData {
  const { type, algorithm } = template;
  const { kty, publicMembers, privateMembers } = familyOf(algorithm.name) as Family;
  const names = type === "private" ? [...publicMembers, ...privateMembers] : publicMembers;
  const missing = names.find((name) => typeof source[name] !== "string");
  need(!missing, "DataError", `The key lacks its member ${missing}`);
  const jwk = { kty, ...Object.fromEntries(names.map((name) => [name, source[name] as string])) } as Jwk;
  if (kty !== "RSA") {
    const curve = algorithm.namedCurve ?? algorithm.name;
    need(jwk.crv === curve, "DataError", `The key is not on the curve ${curve}`);
    return { ...template, jwk };
  }
  return {
    ...template,
    jwk,
    algorithm: { ...algorithm, modulusLength: bitsOf(jwk.n), publicExponent: [...decode(jwk.e)] },
  };
}

/** The JWK member `alg`, for the algorithms that have one. */
function jwkAlgorithm({ name, hash, length }: KeyAlgorithm): string | undefined {
  const bits = hash?.name.slice("SHA-".length);
  if (name.startsWith("AES")) return `A${length}${name.slice("AES-".length)}`;
  if (name === "RSA-OAEP") return bits === "1" ? name : `${name}-${bits}`;
  const prefix = { HMAC: "HS", "RSASSA-PKCS1-v1_5": "RS", "RSA-PSS": "PS" }[name];
  return prefix && prefix + bits;
}

function checkJwk({ kty, use, key_ops: operations, ext, alg }: Members, key: KeyData): KeyData {
  const { name, namedCurve } = key.algorithm;
  need(kty === key.jwk.kty, "DataError", `The JWK's kty must be ${key.jwk.kty}`);
  const wantedUse = USAGES[name]?.includes("sign") ? "sig" : "enc";
  need(
    use === undefined || use === wantedUse || key.usages.length === 0,
    "DataError",
    `The JWK's use must be ${wantedUse}`,
  );
  const covers = (list: unknown): boolean =>
    Array.isArray(list) && new Set(list).size === list.length && key.usages.every((usage) => list.includes(usage));
  need(operations === undefined || covers(operations), "DataError", "The JWK's key_ops do not cover the usages");
  need(ext !== false || !key.extractable, "DataError", "The JWK may not be extractable");
  const ofCurve = name === "ECDSA" ? `ES${namedCurve?.slice(2).replace("521", "512")}` : undefined;
  const wanted = name === "Ed25519" ? ["EdDSA", name] : [jwkAlgorithm(key.algorithm) ?? ofCurve ?? alg];
  need(alg === undefined || wanted.includes(alg), "DataError", `The JWK's alg must be ${wanted[0]}`);
  return key;
}

/** The kind of key is checked before OpenSSL reads it, since it does costly sums for some other kinds. */
function fromDer(der: Buffer, type: "spki" | "pkcs8", { oid }: Family): Members {
  need(der.length <= MAX_DER_BYTES, "DataError", `A key may have ${MAX_DER_BYTES} bytes`);
  const afterHeader = (at: number): number => at + 2 + ((der[at + 1] ?? 0) > 0x80 ? (der[at + 1] as number) - 0x80 : 0);
  const start = afterHeader(afterHeader(0) + (type === "pkcs8" ? 3 : 0));
  need(
    der.toString("hex", start, start + oid.length / 2) === oid,
    "DataError",
    `The data is not ${type} for this algorithm`,
  );
  const key =
    type === "spki"
      ? createPublicKey({ key: der, format: "der", type })
      : createPrivateKey({ key: der, format: "der", type });
  return key.export({ format: "jwk" });
}

function fromRaw(raw: Buffer, { name, namedCurve }: KeyAlgorithm): Members {
  if (!namedCurve) return { crv: name, x: raw.toString("base64url") };
  const point = ECDH.convertKey(raw, CURVES[namedCurve] as string, undefined, undefined, "uncompressed") as Buffer;
  const middle = (point.length + 1) / 2;
  return { crv: namedCurve, x: point.toString("base64url", 1, middle), y: point.toString("base64url", middle) };
}

export type KeyFormat = "raw" | "spki" | "pkcs8" | "jwk";

export function toFormat(value: unknown): KeyFormat {
  need(
    ["raw", "spki", "pkcs8", "jwk"].includes(value as string),
    "TypeError",
    "The format must be raw, spki, pkcs8 or jwk",
  );
  return value as KeyFormat;
}

function needFormat(name: string, format: KeyFormat): void {
  const family = familyOf(name);
  const isKnown = family
    ? format !== "raw" || family.kty !== "RSA"
    : format === "raw" || (format === "jwk" && !isKdf(name));
  need(isKnown, "NotSupportedError", `A key for ${name} has no format ${format}`);
}

export function importKey(
  format: KeyFormat,
  data: unknown,
  given: Algorithm,
  extractable: boolean,
  usages: KeyUsage[],
): KeyData {
  const isJwk = typeof data === "object" && data !== null && !(data instanceof Buffer);
  need(format !== "jwk" || isJwk, "TypeError", "A JWK must be an object");
  const bytes = format === "jwk" ? undefined : toData(data, "The key's data");
  const jwk = data as Members;
  const algorithm = describeKey(given);
  const family = familyOf(given.name);
  needFormat(given.name, format);
  let key: KeyData;
  if (family) {
    const isPrivate = format === "pkcs8" || (format === "jwk" && jwk.d !== undefined);
    const template = toTemplate(isPrivate ? "private" : "public", algorithm, extractable, usages);
    key = attempt("DataError", `The data is not a valid key for ${given.name}`, () => {
      const source = !bytes
        ? jwk
        : format === "raw"
          ? fromRaw(bytes, algorithm)
          : fromDer(bytes, format as "spki", family);
      return withMaterial(template, toKeyObject(withMaterial(template, source)).export({ format: "jwk" }));
    });
  } else {
    const template = toTemplate("secret", algorithm, extractable, usages);
    need(bytes || typeof jwk.k === "string", "DataError", "The key lacks its member k");
    key = withSecret(template, bytes ?? decode(jwk.k as string));
    const isAsLong =
      given.name !== "HMAC" || given.length === undefined || Number(given.length) === key.algorithm.length;
    need(isAsLong, "DataError", "The key does not have the algorithm's length");
  }
  return bytes ? key : checkJwk(jwk, key);
}

export function exportKey(format: KeyFormat, key: KeyData): Buffer | Members {
  const { type, algorithm, jwk } = key;
  need(key.extractable, "InvalidAccessError", "The key is not extractable");
  needFormat(algorithm.name, format);
  if (format === "jwk") {
    const alg = algorithm.name === "Ed25519" ? algorithm.name : jwkAlgorithm(algorithm);
    return { key_ops: key.usages, ext: true, ...jwk, alg };
  }
  if (type === "secret") return secretOf(key);
  need((format === "pkcs8") === (type === "private"), "InvalidAccessError", `A ${type} key has no format ${format}`);
  if (format !== "raw") return toKeyObject(key).export({ format: "der", type: format });
  return jwk.y ? Buffer.concat([Buffer.of(4), decode(jwk.x), decode(jwk.y)]) : decode(jwk.x);
}
