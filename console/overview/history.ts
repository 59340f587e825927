import type { GuestStats, SocketStats, Stats, Tally } from "../api/types.ts";
import { calls, combine, NOTHING } from "./tally.ts";

export const KEPT_SECS = 300;
/** A longer gap between polls is left blank, since its average would look like a momentary value. */
const MAX_INTERVAL_SECS = 15;

/** The key of all requests together. */
export const TOTAL = "total";

/** What happened between two polls. */
export interface Interval {
  endSecs: number;
  seconds: number;
  /** By `keyOf` and `TOTAL`, for whatever was called. Null where the polls cannot be compared, which charts leave blank. */
  tallies: Map<string, Tally> | null;
  /** The connections at its end, and the messages within it. Null where `tallies` is. */
  sockets: SocketStats | null;
}

export function keyOf({ kind, name }: Pick<GuestStats, "kind" | "name">): string {
  return `${kind} ${name}`;
}

function talliesOf({ total, guests }: Stats): Map<string, Tally> {
  return new Map([[TOTAL, total], ...guests.map((guest): [string, Tally] => [keyOf(guest), guest])]);
}

function difference(before: Stats, after: Stats): Interval["tallies"] {
  if (before.startedAt !== after.startedAt) return null;
  const earlier = talliesOf(before);
  const tallies = new Map<string, Tally>();
  for (const [key, tally] of talliesOf(after)) {
    const change = combine(tally, earlier.get(key) ?? tally, -1);
    if (Object.values(change.outcomes).some((amount) => amount < 0)) return null;
    if (calls(change) > 0) tallies.set(key, change);
  }
  return tallies;
}

function socketsBetween({ sockets: before }: Stats, { sockets: after }: Stats): Interval["sockets"] {
  const [received, sent] = [after.received - before.received, after.sent - before.sent];
  return received < 0 || sent < 0 ? null : { connections: after.connections, received, sent };
}

/** `history`, with the interval between two polls and without what has grown too old. */
export function extend(history: Interval[], before: Stats, after: Stats): Interval[] {
  const endSecs = Date.parse(after.time) / 1000;
  const seconds = endSecs - Date.parse(before.time) / 1000;
  const tallies = seconds > 0 && seconds <= MAX_INTERVAL_SECS ? difference(before, after) : null;
  const kept = history.filter((each) => each.endSecs > endSecs - KEPT_SECS && each.endSecs < endSecs);
  return [...kept, { endSecs, seconds, tallies, sockets: tallies && socketsBetween(before, after) }];
}

function watchedLately(history: Interval[]): Interval[] {
  const since = (history.at(-1)?.endSecs ?? 0) - 60;
  return history.filter(({ endSecs, tallies }) => tallies && endSecs > since);
}

/** Messages a second over the last minute. Null if none of it was watched. */
export function messageRate(history: Interval[], direction: "received" | "sent"): number | null {
  const watched = watchedLately(history).filter(({ sockets }) => sockets);
  const seconds = watched.reduce((total, each) => total + each.seconds, 0);
  return seconds > 0 ? watched.reduce((total, { sockets }) => total + (sockets?.[direction] ?? 0), 0) / seconds : null;
}

/** Whether there is any sign that a socket has been used. */
export function usesSockets({ sockets, total }: Stats, history: Interval[]): boolean {
  const isCounted = sockets.connections + sockets.received + sockets.sent > 0 || "1xx" in total.outcomes;
  return isCounted || history.some((each) => each.sockets?.connections);
}

/** The sum for `key` over the last minute, and how much of that minute was watched. */
export function lastMinute(history: Interval[], key: string): { tally: Tally; seconds: number } {
  const watched = watchedLately(history);
  const tally = watched.reduce((total, { tallies }) => combine(total, tallies?.get(key) ?? NOTHING), NOTHING);
  return { tally, seconds: watched.reduce((total, each) => total + each.seconds, 0) };
}
