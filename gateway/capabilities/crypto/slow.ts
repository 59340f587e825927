/**
 * The two operations that may take long: PBKDF2, and making an RSA key. Neither can be stopped, so the guest pays the
 * expected time in advance, and the work then runs on Node's thread pool, where it keeps no guest waiting.
 */
import { generateKeyPair, pbkdf2, pbkdf2Sync } from "node:crypto";
import { promisify } from "node:util";
import type { CryptoResult } from "../../../sdk/capabilities/crypto.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import { now } from "../../core/clock.ts";
import { digestOf, HASH_BITS } from "./arguments.ts";
import { type KeyTemplate, withMaterial, withSecret } from "./keys.ts";

/** Bytes are base64. With templates, the result is keys. */
export type SlowTask = { templates: KeyTemplate[] } & (
  | { kind: "pbkdf2"; password: string; salt: string; iterations: number; hash: string; lengthBytes: number }
  | { kind: "rsa"; modulusLength: number; publicExponent: number }
);

/** The mean time for 2,048 bits, which grows with the fourth power of the size. */
const RSA_2048_MS = 50;
const TRIAL_ROUNDS = 500;
const TRIALS = 5;

const roundTimes = new Map<string, number>();

/** The fastest of a few trials, so that load does not raise the price. */
function roundMs(hash: string): number {
  let fastest = roundTimes.get(hash) ?? Number.POSITIVE_INFINITY;
  for (let trial = roundTimes.has(hash) ? TRIALS : 0; trial < TRIALS; trial++) {
    const startedAt = now();
    pbkdf2Sync("", "", TRIAL_ROUNDS, 1, digestOf(hash));
    fastest = Math.min(fastest, (now() - startedAt) / TRIAL_ROUNDS);
  }
  roundTimes.set(hash, fastest);
  return fastest;
}

export function expectedMs(task: SlowTask): number {
  if (task.kind === "rsa") return RSA_2048_MS * Math.max(task.modulusLength / 2048, 1) ** 4;
  const blocks = Math.ceil((8 * task.lengthBytes) / (HASH_BITS[task.hash] as number));
  // Each block hashes the salt once more.
  return blocks * (task.iterations + task.salt.length / 64) * roundMs(task.hash);
}

/** The answer for derived bits, or for the key that is made of them. */
export function fromBits(bits: Buffer, [template]: KeyTemplate[]): Message<CryptoResult, Uint8Array> {
  if (!template) return { value: { kind: "bytes" }, body: bits };
  return { value: { kind: "keys", keys: [withSecret(template, bits)] }, body: NO_BYTES };
}

export async function runSlowTask(task: SlowTask): Promise<Message<CryptoResult, Uint8Array>> {
  if (task.kind === "pbkdf2") {
    const [password, salt] = [Buffer.from(task.password, "base64"), Buffer.from(task.salt, "base64")];
    const bits = await promisify(pbkdf2)(password, salt, task.iterations, task.lengthBytes, digestOf(task.hash));
    return fromBits(bits, task.templates);
  }
  const { modulusLength, publicExponent } = task;
  const jwk = (await promisify(generateKeyPair)("rsa", { modulusLength, publicExponent })).privateKey.export({
    format: "jwk",
  });
  return {
    value: { kind: "keys", keys: task.templates.map((template) => withMaterial(template, jwk)) },
    body: NO_BYTES,
  };
}
