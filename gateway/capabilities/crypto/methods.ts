/** The methods of `crypto.subtle`. Each gives its answer, or the task that is too slow for the guest's thread. */
import { createHash, diffieHellman, generateKeyPairSync, hkdfSync, randomBytes } from "node:crypto";
import type { CryptoResult, KeyData, KeyUsage, Method } from "../../../sdk/capabilities/crypto.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import {
  type Algorithm,
  attempt,
  digestOf,
  type Members,
  need,
  toAlgorithm,
  toData,
  toHash,
  toKey,
  toOperands,
  toUsages,
  toWhole,
  USAGES,
} from "./arguments.ts";
import { crypt, sign, verify } from "./ciphers.ts";
import {
  CURVES,
  checkUsages,
  describeKey,
  exportKey,
  familyOf,
  importKey,
  isKdf,
  type KeyTemplate,
  MAX_RSA_BITS,
  MAX_SECRET_BYTES,
  secretLength,
  secretOf,
  toFormat,
  toKeyObject,
  toTemplate,
  usagesOf,
  withMaterial,
  withSecret,
} from "./keys.ts";
import { fromBits, type SlowTask } from "./slow.ts";

export type Outcome = Message<CryptoResult, Uint8Array> | SlowTask;

const MAX_ITERATIONS = 10_000_000;
const MIN_RSA_BITS = 512;
const WITH_KEYS = Object.keys(USAGES);

function ofBytes(body: Buffer): Outcome {
  return { value: { kind: "bytes" }, body };
}

function ofValue(value: unknown): Outcome {
  return { value: { kind: "value", value }, body: NO_BYTES };
}

function ofKeys(...keys: KeyData[]): Outcome {
  return { value: { kind: "keys", keys }, body: NO_BYTES };
}

function planRsa({ modulusLength, publicExponent }: Algorithm, templates: KeyTemplate[]): SlowTask {
  const bits = toWhole(modulusLength, "modulusLength");
  const exponent = Number(`0x0${toData(publicExponent, "publicExponent").toString("hex")}`);
  const max = MAX_RSA_BITS.private;
  need(bits >= MIN_RSA_BITS && bits <= max, "OperationError", `modulusLength must be from ${MIN_RSA_BITS} to ${max}`);
  need(exponent === 3 || exponent === 65_537, "OperationError", "publicExponent must be 3 or 65537");
  return { kind: "rsa", modulusLength: bits, publicExponent: exponent, templates };
}

function generateKey(algorithm: Algorithm, extractable: boolean, usages: KeyUsage[]): Outcome {
  const described = describeKey(algorithm);
  const { name, namedCurve } = described;
  if (!familyOf(name)) {
    const secret = randomBytes((secretLength(algorithm) as number) / 8);
    return ofKeys(withSecret(toTemplate("secret", described, extractable, usages), secret));
  }
  checkUsages(name, usages);
  const templates = [
    toTemplate("public", described, true, usagesOf("public", usages)),
    toTemplate("private", described, extractable, usagesOf("private", usages)),
  ];
  if (name.startsWith("RSA")) return planRsa(algorithm, templates);
  const options = { namedCurve: CURVES[namedCurve ?? ""], privateKeyEncoding: { format: "jwk" } };
  // Exporting a key object that was just generated can deadlock Node 20 with its garbage collector.
  const { privateKey } = generateKeyPairSync((namedCurve ? "ec" : name.toLowerCase()) as "ec", options as never);
  return ofKeys(...templates.map((template) => withMaterial(template, privateKey as unknown as Members)));
}

function agree(algorithm: Algorithm, key: KeyData, lengthBits: number | undefined): Buffer {
  const other = toKey(algorithm.public, "public");
  const isAlike =
    other.algorithm.name === key.algorithm.name && other.algorithm.namedCurve === key.algorithm.namedCurve;
  need(
    other.type === "public" && isAlike,
    "InvalidAccessError",
    "public must be a public key of the same algorithm and curve",
  );
  const secret = diffieHellman({ privateKey: toKeyObject(key), publicKey: toKeyObject(other) });
  const bits = lengthBits ?? 8 * secret.length;
  need(bits <= 8 * secret.length, "OperationError", `The shared secret has only ${8 * secret.length} bits`);
  const wanted = secret.subarray(0, Math.ceil(bits / 8));
  if (bits % 8 > 0) wanted[wanted.length - 1] = (wanted.at(-1) as number) & (0xff00 >> (bits % 8));
  return wanted;
}

function derive([algorithm, key]: [Algorithm, KeyData], bits: number | undefined, templates: KeyTemplate[]): Outcome {
  if (!isKdf(algorithm.name)) return fromBits(agree(algorithm, key, bits), templates);
  const [hash, salt] = [toHash(algorithm.hash), toData(algorithm.salt, "salt")];
  const iterations = algorithm.name === "PBKDF2" ? toWhole(algorithm.iterations, "iterations") : undefined;
  const info = iterations === undefined ? toData(algorithm.info, "info") : undefined;
  need(bits !== undefined && bits % 8 === 0, "OperationError", "The length must be a multiple of 8");
  const lengthBytes = bits / 8;
  need(
    Math.max(lengthBytes, salt.length) <= MAX_SECRET_BYTES,
    "OperationError",
    `A salt and a result may have ${MAX_SECRET_BYTES} bytes`,
  );
  need(
    iterations !== 0 && !(Number(iterations) > MAX_ITERATIONS),
    "OperationError",
    `iterations must be from 1 to ${MAX_ITERATIONS}`,
  );
  if (lengthBytes === 0) return fromBits(Buffer.alloc(0), templates);
  if (info) return fromBits(Buffer.from(hkdfSync(digestOf(hash), secretOf(key), salt, info, lengthBytes)), templates);
  const password = secretOf(key).toString("base64");
  return {
    kind: "pbkdf2",
    password,
    salt: salt.toString("base64"),
    iterations: iterations as number,
    hash,
    lengthBytes,
    templates,
  };
}

export const METHODS: Record<Method, (...args: unknown[]) => Outcome> = {
  digest: (hash, data) => ofBytes(createHash(digestOf(hash)).update(toData(data, "The data")).digest()),

  sign: (algorithm, key, data) => ofBytes(sign(...toOperands(algorithm, key, "sign"), toData(data, "The data"))),

  verify: (algorithm, key, signature, data) =>
    ofValue(
      verify(...toOperands(algorithm, key, "verify"), toData(signature, "The signature"), toData(data, "The data")),
    ),

  encrypt: (algorithm, key, data) =>
    ofBytes(crypt(...toOperands(algorithm, key, "encrypt"), toData(data, "The data"), true)),

  decrypt: (algorithm, key, data) =>
    ofBytes(crypt(...toOperands(algorithm, key, "decrypt"), toData(data, "The data"), false)),

  generateKey(algorithm, extractable, usages) {
    const supported = WITH_KEYS.filter((name) => !isKdf(name));
    return generateKey(toAlgorithm(algorithm, supported), !!extractable, toUsages(usages));
  },

  deriveBits(algorithm, key, length) {
    const bits = length === undefined || length === null ? undefined : toWhole(length, "The length");
    return derive(toOperands(algorithm, key, "deriveBits"), bits, []);
  },

  deriveKey(algorithm, key, wanted, extractable, usages) {
    const derived = toAlgorithm(
      wanted,
      WITH_KEYS.filter((name) => !familyOf(name)),
    );
    const operands = toOperands(algorithm, key, "deriveKey");
    return derive(operands, secretLength(derived), [
      toTemplate("secret", describeKey(derived), !!extractable, toUsages(usages)),
    ]);
  },

  importKey: (format, data, algorithm, extractable, usages) =>
    ofKeys(importKey(toFormat(format), data, toAlgorithm(algorithm, WITH_KEYS), !!extractable, toUsages(usages))),

  exportKey(format, key) {
    const exported = exportKey(toFormat(format), toKey(key));
    return exported instanceof Buffer ? ofBytes(exported) : ofValue(exported);
  },

  wrapKey(format, key, wrappingKey, algorithm) {
    const operands = toOperands(algorithm, wrappingKey, "wrapKey");
    const exported = exportKey(toFormat(format), toKey(key));
    if (exported instanceof Buffer) return ofBytes(crypt(...operands, exported, true));
    const json = JSON.stringify(exported);
    const padded = operands[0].name === "AES-KW" ? json.padEnd(8 * Math.ceil(json.length / 8)) : json;
    return ofBytes(crypt(...operands, Buffer.from(padded), true));
  },

  unwrapKey(format, wrapped, unwrappingKey, algorithm, keyAlgorithm, extractable, usages) {
    const bytes = crypt(
      ...toOperands(algorithm, unwrappingKey, "unwrapKey"),
      toData(wrapped, "The wrapped key"),
      false,
    );
    need(bytes.length <= 2 * MAX_SECRET_BYTES, "DataError", "The unwrapped data is too long for a key");
    const data =
      format === "jwk" ? attempt("DataError", "The unwrapped data is not JSON", () => JSON.parse(`${bytes}`)) : bytes;
    return METHODS.importKey(format, data, keyAlgorithm, extractable, usages);
  },
};
