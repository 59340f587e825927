/// <reference lib="es2024.string" />
/** The guest's half of the conversions that `bridge.ts` describes. */
import type { Platform } from "../capabilities/web.ts";
import { type Payload, toBytes } from "../http/body.ts";
import type { Crossing, Natives } from "./bridge.ts";

/** Taken before any script runs, so that one which replaces them can still answer. */
export const { parse, stringify } = JSON;

function toBuffer(bytes: Uint8Array): ArrayBuffer {
  const { buffer } = bytes;
  return buffer instanceof ArrayBuffer && buffer.byteLength === bytes.length ? buffer : new Uint8Array(bytes).buffer;
}

export function sendPayload(payload: Payload): Crossing {
  return typeof payload === "string" && !payload.includes("\0") ? payload.toWellFormed() : toBuffer(toBytes(payload));
}

export function receivePayload(body: Crossing): Payload {
  return typeof body === "object" ? new Uint8Array(body) : String(body ?? "");
}

function sendValue(value: string | number | Uint8Array | undefined): Crossing {
  if (typeof value === "string") return stringify(value);
  return typeof value === "object" ? toBuffer(value) : value;
}

function receiveValue(value: Crossing): unknown {
  if (typeof value === "string") return parse(value);
  return typeof value === "object" ? new Uint8Array(value) : value;
}

export function createPlatform(natives: Natives): Platform {
  const functions = Object.entries(natives as Record<keyof Platform, Natives[keyof Platform]>).map(([name, native]) => [
    name,
    (...values: Parameters<typeof sendValue>[0][]): unknown => receiveValue(native(...values.map(sendValue))),
  ]);
  return Object.fromEntries(functions);
}
