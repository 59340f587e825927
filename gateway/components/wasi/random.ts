import { random } from "@bytecodealliance/preview2-shim/random";
import type { Capability, Scope } from "../capability.ts";

const MAX_BYTES_AT_ONCE = 16 * 1024 ** 2;

function randomBytes(scope: Scope, length: bigint): Uint8Array {
  if (length > MAX_BYTES_AT_ONCE) scope.trap(`asked for more than ${MAX_BYTES_AT_ONCE} random bytes at once`);
  scope.noteRandomness();
  return random.getRandomBytes(length);
}

function randomU64(scope: Scope): bigint {
  scope.noteRandomness();
  return random.getRandomU64();
}

export const wasiRandom: Capability = {
  "wasi:random/random": (scope) => ({
    getRandomBytes: (length: bigint) => randomBytes(scope, length),
    getRandomU64: () => randomU64(scope),
  }),
  "wasi:random/insecure": (scope) => ({
    getInsecureRandomBytes: (length: bigint) => randomBytes(scope, length),
    getInsecureRandomU64: () => randomU64(scope),
  }),
  // This seeds hash tables and is allowed to repeat, so a snapshot may keep it. The shim's own is one for all guests.
  "wasi:random/insecure-seed": () => ({
    insecureSeed: () => [random.getRandomU64(), random.getRandomU64()],
  }),
};
