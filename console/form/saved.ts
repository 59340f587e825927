/** Keeps each page's input in `localStorage`, so that a reload loses none. Without storage, pages work all the same. */
import { withStorage } from "../ui/storage.ts";

const PREFIX = "mik.page.v1.";
const MAX_PAGES = 20;
const MAX_AGE_MS = 30 * 86_400_000;
const MAX_CHARS = 500_000;

interface Saved {
  savedAtMs?: number;
  input?: unknown;
}

/**
 * A 64-bit FNV-1a hash, which is too short to give away a link's token. `crypto.subtle` would not do, since a page
 * that comes over plain HTTP has none.
 */
function keyOf(pageId: string): string {
  let hash = 0xcbf29ce484222325n;
  for (const byte of new TextEncoder().encode(pageId))
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return PREFIX + hash.toString(36);
}

function read(key: string): Saved {
  return withStorage("localStorage", (storage) => JSON.parse(storage.getItem(key) ?? "")) ?? {};
}

/** The keys of the other pages that are not too old, newest first. It removes the rest, and leaves room for one more. */
function prune(storage: Storage, ownKey: string): string[] {
  const others = Object.keys(storage)
    .filter((key) => key.startsWith(PREFIX) && key !== ownKey)
    .map((key) => ({ key, ageMs: Date.now() - (Number(read(key).savedAtMs) || 0) }))
    .sort((one, other) => one.ageMs - other.ageMs);
  const kept = others.filter(({ ageMs }) => ageMs < MAX_AGE_MS).slice(0, MAX_PAGES - 1);
  for (const { key } of others.slice(kept.length)) storage.removeItem(key);
  return kept.map(({ key }) => key);
}

export function loadInput(pageId: string): unknown {
  return read(keyOf(pageId)).input;
}

export function saveInput(pageId: string, input: unknown): void {
  const key = keyOf(pageId);
  const text = JSON.stringify({ savedAtMs: Date.now(), input } satisfies Saved);
  const write = (): boolean =>
    withStorage("localStorage", (storage) => {
      storage.setItem(key, text);
      return true;
    }) ?? false;
  withStorage("localStorage", (storage) => {
    if (text.length > MAX_CHARS) return;
    if (storage.getItem(key) !== null && write()) return;
    // In a full store, the oldest pages make way.
    const others = prune(storage, key);
    while (!write() && others.length > 0) storage.removeItem(others.pop() ?? "");
  });
}

export function forgetInput(pageId: string): void {
  withStorage("localStorage", (storage) => storage.removeItem(keyOf(pageId)));
}
