import { randomUUID } from "node:crypto";

export const ID_PATTERN = /^[0-9a-f]{28}$/;

const TICKS_IN_MS = 1024;

let lastTick = 0;

function digitsOf(tick: number): string {
  return tick.toString(16).padStart(16, "0");
}

/** Ids sort by age: 16 digits of a clock that never repeats in this process, then 12 at random. */
export function newId(): string {
  lastTick = Math.max(lastTick + 1, Date.now() * TICKS_IN_MS);
  return digitsOf(lastTick) + randomUUID().slice(-12);
}

/** Sorts between the ids made before `time` and those made since. */
export function firstIdAt(time: number): string {
  return digitsOf(time * TICKS_IN_MS);
}

/** The idempotency key of a run that was started with an `id`. The same id is another key for another script or event. */
export function onceOf(script: string, id: string, event = ""): string {
  return JSON.stringify([script, event, id]);
}

/** A ticket is a UUID of version 7, which begins with the time at which the run was queued. */
export function newTicket(): string {
  const time = Date.now().toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

/** 0 for a ticket of another version, which holds no time. */
export function issuedAt(ticket: string): number {
  return ticket[14] === "7" ? Number.parseInt(ticket.slice(0, 13).replace("-", ""), 16) : 0;
}
