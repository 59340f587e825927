/**
 * A module's top level runs during the build, where there is no host to call. So the build runs it twice: a rehearsal
 * has a host and records its answers, and the run that is snapshotted replays them.
 */
import hostPlatform from "mik:host/platform@0.1.0";
import type { Platform } from "../../capabilities/web.ts";

/** Host answers by question, as JSON data. Bytes are arrays. */
export type Recording = Record<string, string | number | number[] | null>;

/** The build defines it on the bundle's first line. Undefined in the rehearsal. */
declare const MIK_RECORDING: Recording | undefined;

export const isRehearsal: boolean = MIK_RECORDING === undefined;
export const recording: Recording = MIK_RECORDING ?? {};

let serving = false;

/** Whether requests have begun, and with them the real host. */
export function isServing(): boolean {
  return serving;
}

export function beginServing(): void {
  serving = true;
}

export function notAtTopLevel(what: string): Error {
  return new Error(
    `${what} cannot be used at the top level, which runs once, during the build. Move it into a handler`,
  );
}

function toData(value: unknown): unknown {
  return value instanceof Uint8Array ? [...value] : (value ?? null);
}

function replay(name: string, args: unknown[], ask: () => unknown): unknown {
  // They would be the same for every request, and readable in the built file.
  if (name === "randomBytes") throw notAtTopLevel("crypto");
  const question = JSON.stringify([name, ...args.map(toData)]);
  if (isRehearsal) recording[question] = toData(ask()) as Recording[string];
  const answer = recording[question];
  if (answer === undefined) throw notAtTopLevel("A URL or text conversion whose input changes from run to run");
  return Array.isArray(answer) ? Uint8Array.from(answer) : answer;
}

export const platform = Object.fromEntries(
  Object.entries(hostPlatform).map(([name, ask]) => [
    name,
    (...args: unknown[]) => (serving ? ask(...args) : replay(name, args, () => ask(...args))),
  ]),
) as unknown as Platform;
