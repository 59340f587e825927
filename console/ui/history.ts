/** What a page had when it was left, so that it is there again on the way back. It is only in the tab's memory. */
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";

const MAX_KEPT = 500;

/** Oldest first. */
const kept = new Map<string, unknown>();

function keep(key: string, value: unknown): void {
  kept.delete(key);
  kept.set(key, value);
  if (kept.size > MAX_KEPT) kept.delete(kept.keys().next().value as string);
}

export function forgetKept(): void {
  kept.clear();
}

/** Names the current entry of the browser's history. */
function currentEntry(): string {
  if (!history.state?.entry) history.replaceState({ entry: `${Math.random()}` }, "");
  return history.state.entry;
}

/** State that outlives its component, for what a person has typed. */
export function useKept<Value>(key: string, initial: Value): [Value, (value: Value) => void] {
  const [value, setValue] = useState(() => (kept.has(key) ? (kept.get(key) as Value) : initial));
  useEffect(() => {
    if (value !== initial) keep(key, value);
  }, [key]);
  function change(next: Value): void {
    keep(key, next);
    setValue(next);
  }
  return [value, change];
}

/** The same for a filter or a choice of view. Back and Forward restore it, and a link to the page starts afresh. */
export function useKeptForBack<Value>(name: string, initial: Value): [Value, (value: Value) => void] {
  return useKept(`${currentEntry()} ${name}`, initial);
}

/** A page is short until its data has come, so this tries again as it grows. Gives the way to stop. */
function scrollWhenReady(top: number): () => void {
  const stop = new AbortController();
  const sizes = new ResizeObserver(() => {
    scrollTo(0, top);
    if (scrollY >= top - 1) stop.abort();
  });
  stop.signal.onabort = () => sizes.disconnect();
  for (const type of ["wheel", "pointerdown", "keydown"]) addEventListener(type, () => stop.abort(), stop);
  sizes.observe(document.body);
  return () => stop.abort();
}

/** Shows a new `page` from its top, and one that is returned to where it was left. */
export function useScrollRestoration(page: string): void {
  const entry = currentEntry();
  const last = useRef({ entry, page });
  // Read while the page that is being left is still drawn.
  if (last.current.entry !== entry) keep(`${last.current.entry} scroll`, scrollY);
  useLayoutEffect(() => {
    history.scrollRestoration = "manual";
    const isNewPage = last.current.page !== page;
    last.current = { entry, page };
    const top = kept.get(`${entry} scroll`) as number | undefined;
    if (top !== undefined) return scrollWhenReady(top);
    if (isNewPage) scrollTo(0, 0);
  }, [entry, page]);
}
