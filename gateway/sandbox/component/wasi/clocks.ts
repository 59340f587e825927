import type * as WallClock from "@bytecodealliance/preview2-shim/interfaces/wasi-clocks-wall-clock";
import { now } from "../../../core/clock.ts";
import type { HostInterfaces } from "../scope.ts";
import { Pollable } from "./io.ts";

const NS_PER_MS = 1e6;

const wallClock: typeof WallClock = {
  now() {
    const ms = Date.now();
    return { seconds: BigInt(Math.floor(ms / 1000)), nanoseconds: (ms % 1000) * NS_PER_MS };
  },
  resolution: () => ({ seconds: 0n, nanoseconds: NS_PER_MS }),
};

export function toMs(nanoseconds: bigint): number {
  return Number(nanoseconds) / NS_PER_MS;
}

export const wasiClocks: HostInterfaces = {
  "wasi:clocks/wall-clock": () => wallClock,
  "wasi:clocks/monotonic-clock": (scope) => ({
    now: (): bigint => BigInt(Math.ceil(now() * NS_PER_MS)),
    resolution: (): bigint => 1000n,
    subscribeInstant: (instant: bigint): Pollable => Pollable.at(scope, toMs(instant)),
    subscribeDuration: (duration: bigint): Pollable => Pollable.at(scope, now() + toMs(duration)),
  }),
};
