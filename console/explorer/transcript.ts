/** What has passed on a socket, in words and within bounds. */
import { size } from "../ui/format.ts";

export const MAX_ENTRIES = 200;
const MAX_TEXT_CHARS = 4000;
const MAX_HEX_BYTES = 32;

/** RFC 6455, 7.4, with the reasons that the gateway has for each. */
const CLOSE_MEANINGS: Record<number, string> = {
  1000: "It ended normally.",
  1001: "The gateway is shutting down, or no longer serves this socket.",
  1002: "One side broke the protocol.",
  1003: "The server does not take that kind of message.",
  1005: "It ended, and no code was given.",
  1006: "The connection was lost, with no word from the server.",
  1007: "A text was not UTF-8.",
  1008: "It broke a rule, such as a limit or the lifetime of its token.",
  1009: "A message was too large.",
  1011: "The server failed.",
  1012: "The server is restarting.",
  1013: "There is no room for it now. Try again later.",
};

export interface Entry {
  /** Counts from 1, so the first one that is kept tells how many were dropped. */
  number: number;
  atMs: number;
  kind: "sent" | "received" | "opened" | "closed";
  text: string;
  /** What the console says about the message, as against what it holds. */
  note?: string;
}

export type Wording = Pick<Entry, "text" | "note">;

export function describeMessage(data: string | ArrayBuffer): Wording {
  if (data === "") return { text: "", note: "empty text" };
  if (typeof data === "string") {
    if (data.length <= MAX_TEXT_CHARS) return { text: data };
    // A copy, since a slice would keep the whole message in memory.
    const text = [...data.slice(0, MAX_TEXT_CHARS)].join("");
    return { text, note: `the start of ${data.length.toLocaleString("en")} characters` };
  }
  const start = new Uint8Array(data, 0, Math.min(data.byteLength, MAX_HEX_BYTES));
  const hex = Array.from(start, (byte) => byte.toString(16).padStart(2, "0")).join(" ");
  return { text: start.length < data.byteLength ? `${hex} …` : hex, note: `binary, ${size(data.byteLength)}` };
}

export function describeClose(code: number, reason: string): Wording {
  const meaning = CLOSE_MEANINGS[code] ?? (code >= 3000 ? "This code is the application's own." : "");
  return { text: `${code} ${reason}`.trim(), note: meaning };
}

/** `entries` with one more, and without the oldest if they are then too many. */
export function append(entries: Entry[], kind: Entry["kind"], wording: Wording): Entry[] {
  const number = (entries.at(-1)?.number ?? 0) + 1;
  return [...entries.slice(1 - MAX_ENTRIES), { number, atMs: Date.now(), kind, ...wording }];
}
