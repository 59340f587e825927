import { LRUCache } from "lru-cache";
import { withoutHostFrames } from "../core/fault.ts";
import type { GuestLine } from "../invoke/target.ts";

export const MAX_LINES = 1000;
const MAX_CHARS = 256 * 1024;
/** For all tenants. Beyond it, the log that was used longest ago is dropped. */
const MAX_TOTAL_CHARS = 32 * 1024 * 1024;

export interface TenantLine extends GuestLine {
  /** Grows with every line of the tenant. */
  seq: number;
  time: string;
}

interface Recent {
  /** As JSON, oldest first. */
  lines: string[];
  chars: number;
  lastSeq: number;
}

/** What each tenant's own guests have logged lately, by the tenant's uid. */
export class TenantLogs {
  readonly #logs = new LRUCache<string, Recent>({
    maxSize: MAX_TOTAL_CHARS,
    sizeCalculation: ({ chars }) => chars + 1,
  });

  add(uid: string, line: GuestLine): void {
    const { lines, chars, lastSeq } = this.#logs.get(uid) ?? { lines: [], chars: 0, lastSeq: 0 };
    // From the clock, so that it goes on growing after a restart.
    const seq = Math.max(lastSeq + 1, Date.now() * 1000);
    const json = JSON.stringify({ seq, time: new Date(), ...line, stack: line.stack && withoutHostFrames(line.stack) });
    const recent = { lines, chars: chars + json.length, lastSeq: seq };
    lines.push(json);
    while (lines.length > MAX_LINES || recent.chars > MAX_CHARS) recent.chars -= (lines.shift() as string).length;
    this.#logs.set(uid, recent);
  }

  /** Oldest first. */
  read(uid: string): TenantLine[] {
    return this.#logs.get(uid)?.lines.map((json) => JSON.parse(json)) ?? [];
  }

  forget(uid: string): void {
    this.#logs.delete(uid);
  }
}
