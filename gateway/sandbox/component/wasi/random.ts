import { randomFillSync } from "node:crypto";
import type { HostInterfaces, Scope } from "../scope.ts";

const MAX_BYTES_AT_ONCE = 16 * 1024 ** 2;

/** Numbers are drawn in bulk: a draw takes microseconds whatever its size, and Rust asks for two at its start. */
const pool = new DataView(new ArrayBuffer(4096));
let unusedBytes = 0;

function nextU64(): bigint {
  if (unusedBytes === 0) unusedBytes = randomFillSync(pool).byteLength;
  unusedBytes -= 8;
  return pool.getBigUint64(unusedBytes);
}

function randomBytes(scope: Scope, length: bigint): Uint8Array {
  if (length > MAX_BYTES_AT_ONCE) scope.trap(`asked for more than ${MAX_BYTES_AT_ONCE} random bytes at once`);
  scope.noteRandomness();
  return randomFillSync(new Uint8Array(Number(length)));
}

function randomU64(scope: Scope): bigint {
  scope.noteRandomness();
  return nextU64();
}

export const wasiRandom: HostInterfaces = {
  "wasi:random/random": (scope) => ({
    getRandomBytes: (length: bigint) => randomBytes(scope, length),
    getRandomU64: () => randomU64(scope),
  }),
  "wasi:random/insecure": (scope) => ({
    getInsecureRandomBytes: (length: bigint) => randomBytes(scope, length),
    getInsecureRandomU64: () => randomU64(scope),
  }),
  // This seeds hash tables and is allowed to repeat, so a snapshot may keep it.
  "wasi:random/insecure-seed": () => ({
    insecureSeed: () => [nextU64(), nextU64()],
  }),
};
