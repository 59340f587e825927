/** Signing and encrypting, with Node's synchronous functions. */
import {
  type CipherGCMTypes,
  constants,
  createCipheriv,
  createDecipheriv,
  createHmac,
  privateDecrypt,
  publicEncrypt,
  type SignKeyObjectInput,
  sign as signWith,
  timingSafeEqual,
  verify as verifyWith,
} from "node:crypto";
import type { KeyData } from "../../../sdk/capabilities/crypto.ts";
import { type Algorithm, digestOf, need, toData, toWhole } from "./arguments.ts";
import { secretOf, toKeyObject } from "./keys.ts";

const BLOCK_BYTES = 16;
const TAG_BITS = [32, 64, 96, 104, 112, 120, 128];
/** RFC 3394, 2.2.3.1. */
const KEY_WRAP_IV = Buffer.alloc(8, 0xa6);

function signerOf(
  { name, hash, saltLength }: Algorithm,
  key: KeyData,
): [digest: string | null, key: SignKeyObjectInput] {
  const input = { key: toKeyObject(key) };
  if (name === "Ed25519") return [null, input];
  if (name === "ECDSA") return [digestOf(hash), { ...input, dsaEncoding: "ieee-p1363" }];
  const pss = name === "RSA-PSS" && {
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength: toWhole(saltLength, "saltLength"),
  };
  return [digestOf(key.algorithm.hash), { ...input, ...pss }];
}

export function sign(algorithm: Algorithm, key: KeyData, data: Buffer): Buffer {
  if (algorithm.name === "HMAC") return createHmac(digestOf(key.algorithm.hash), secretOf(key)).update(data).digest();
  const [digest, signer] = signerOf(algorithm, key);
  return signWith(digest, data, signer);
}

export function verify(algorithm: Algorithm, key: KeyData, signature: Buffer, data: Buffer): boolean {
  if (algorithm.name === "HMAC") {
    const expected = sign(algorithm, key, data);
    return expected.length === signature.length && timingSafeEqual(expected, signature);
  }
  const [digest, signer] = signerOf(algorithm, key);
  try {
    return verifyWith(digest, data, signer, signature);
  } catch {
    // Node throws for a signature of the wrong length.
    return false;
  }
}

function runCipher(cipher: { update(data: Buffer): Buffer; final(): Buffer }, data: Buffer): Buffer {
  return Buffer.concat([cipher.update(data), cipher.final()]);
}

function toBlock(value: unknown, what: string): Buffer {
  const block = toData(value, what);
  need(block.length === BLOCK_BYTES, "OperationError", `${what} must have ${BLOCK_BYTES} bytes`);
  return block;
}

function gcm(
  { iv, additionalData, tagLength = 128 }: Algorithm,
  secret: Buffer,
  data: Buffer,
  encrypts: boolean,
): Buffer {
  const nonce = toData(iv, "iv");
  need(
    TAG_BITS.includes(toWhole(tagLength, "tagLength", 255)),
    "OperationError",
    `tagLength must be one of ${TAG_BITS.join(", ")}`,
  );
  const authTagLength = Number(tagLength) / 8;
  const extra = additionalData === undefined ? Buffer.alloc(0) : toData(additionalData, "additionalData");
  const type = `aes-${8 * secret.length}-gcm` as CipherGCMTypes;
  if (encrypts) {
    const cipher = createCipheriv(type, secret, nonce, { authTagLength }).setAAD(extra);
    return Buffer.concat([runCipher(cipher, data), cipher.getAuthTag()]);
  }
  need(data.length >= authTagLength, "OperationError", "The data is shorter than its tag");
  const decipher = createDecipheriv(type, secret, nonce, { authTagLength }).setAAD(extra);
  return runCipher(decipher.setAuthTag(data.subarray(-authTagLength)), data.subarray(0, -authTagLength));
}

/** Only the last `length` bits of the block count up, and they wrap around. OpenSSL would carry into the others. */
function ctr({ counter, length }: Algorithm, secret: Buffer, data: Buffer): Buffer {
  const bits = toWhole(length, "length", 255);
  const first = toBlock(counter, "counter");
  need(bits >= 1 && bits <= 128, "OperationError", "The counter's length must be from 1 to 128");
  const [start, period] = [BigInt(`0x${first.toString("hex")}`), 1n << BigInt(bits)];
  need(Math.ceil(data.length / BLOCK_BYTES) <= period, "OperationError", "The counter would repeat");
  const run = (block: Buffer, part: Buffer): Buffer =>
    runCipher(createCipheriv(`aes-${8 * secret.length}-ctr`, secret, block), part);
  const wrapsAt = Math.min(Number(period - (start % period)) * BLOCK_BYTES, data.length);
  const wrapped = Buffer.from((start - (start % period)).toString(16).padStart(2 * BLOCK_BYTES, "0"), "hex");
  return Buffer.concat([run(first, data.subarray(0, wrapsAt)), run(wrapped, data.subarray(wrapsAt))]);
}

export function crypt(algorithm: Algorithm, key: KeyData, data: Buffer, encrypts: boolean): Buffer {
  const { name, label, iv } = algorithm;
  if (name === "RSA-OAEP") {
    const oaepLabel = label === undefined ? undefined : toData(label, "label");
    const options = { key: toKeyObject(key), oaepHash: digestOf(key.algorithm.hash), oaepLabel };
    return (encrypts ? publicEncrypt : privateDecrypt)({ ...options, padding: constants.RSA_PKCS1_OAEP_PADDING }, data);
  }
  const secret = secretOf(key);
  if (name === "AES-GCM") return gcm(algorithm, secret, data, encrypts);
  if (name === "AES-CTR") return ctr(algorithm, secret, data);
  const create = encrypts ? createCipheriv : createDecipheriv;
  if (name === "AES-CBC") return runCipher(create(`aes-${8 * secret.length}-cbc`, secret, toBlock(iv, "iv")), data);
  need(
    data.length >= BLOCK_BYTES && data.length % 8 === 0,
    "OperationError",
    "AES-KW takes a multiple of 8 bytes, from 16",
  );
  return runCipher(create(`id-aes${8 * secret.length}-wrap`, secret, KEY_WRAP_IV), data);
}
