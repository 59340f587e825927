/** Tells a scanner's keys from a person's. A scanner is a keyboard to the browser, so only their timing differs. */

/** In a field, a barcode of the page is a scan if its keys are typically at most this far apart. */
const KNOWN_PACE_MS = 80;
/** Other text must be faster, longer and unbroken, since taking it for a scan removes it from the field. */
const UNKNOWN_PACE_MS = 40;
const UNKNOWN_MAX_GAP_MS = 100;
const UNKNOWN_MIN_KEYS = 3;
/** A scanner does not wait this long before its Enter. */
const MAX_ENTER_GAP_MS = 300;
/** Outside fields, keys before such a pause were pressed by mistake. */
const STRAY_PAUSE_MS = 1000;

export interface Keystroke {
  char: string;
  atMs: number;
  /** What had the focus. */
  target: unknown;
}

export interface Ending extends Omit<Keystroke, "char"> {
  /** Whether people type into the target. */
  isInField: boolean;
}

export interface Code {
  text: string;
  /** The place of its first key. */
  start: number;
  /** The median time from one of its keys to the next. */
  paceMs: number;
}

/** The code that `enter` ends, if it ends one. Earlier keys, such as a person's in the same field, are no part of it. */
export function findCode(keys: Keystroke[], enter: Ending, isKnown: (text: string) => boolean): Code | undefined {
  const gapsAfterMs = keys.map(({ atMs }, at) => (keys[at + 1] ?? enter).atMs - atMs);
  const gapBeforeMs = (at: number): number => gapsAfterMs[at - 1] ?? Number.POSITIVE_INFINITY;
  const firstHere = keys.findLastIndex(({ target }) => target !== enter.target) + 1;

  /** Each tail of the keys, longest first. */
  const tails = keys.map((_, start): Code => {
    const gapsMs = gapsAfterMs.slice(start).sort((one, other) => one - other);
    const chars = keys.slice(start).map(({ char }) => char);
    return { text: chars.join(""), start, paceMs: gapsMs[(gapsMs.length - 1) >> 1] ?? 0 };
  });
  // Without this, an unknown barcode would count if it ended with a known one.
  const standsApart = ({ start, paceMs }: Code): boolean =>
    keys[start - 1]?.target !== keys[start]?.target || gapBeforeMs(start) > 2 * paceMs + 30;
  const isFast = ({ paceMs }: Code): boolean => paceMs <= KNOWN_PACE_MS && gapBeforeMs(keys.length) <= MAX_ENTER_GAP_MS;
  const isOutsideFields = ({ start }: Code): boolean => !enter.isInField && start >= firstHere;

  const known = tails.find(
    (tail) => isKnown(tail.text) && standsApart(tail) && (isFast(tail) || isOutsideFields(tail)),
  );
  if (known) return known;

  const here = tails.slice(firstHere);
  if (!enter.isInField) {
    return here.findLast((tail) => gapBeforeMs(tail.start) >= STRAY_PAUSE_MS && standsApart(tail)) ?? here[0];
  }
  const burst = tails[Math.max(firstHere, gapsAfterMs.findLastIndex((ms) => ms > UNKNOWN_MAX_GAP_MS) + 1)];
  return burst && burst.paceMs <= UNKNOWN_PACE_MS && keys.length - burst.start >= UNKNOWN_MIN_KEYS ? burst : undefined;
}
