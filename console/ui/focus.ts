import type { RefObject } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";

/** If the element goes while it has the focus, that moves to the title of its card, or else of the page. */
export function useFocusRescue<Target extends HTMLElement>(): RefObject<Target | null> {
  const ref = useRef<Target>(null);
  useLayoutEffect(() => {
    const element = ref.current;
    return () => {
      if (!element?.contains(document.activeElement)) return;
      const title = element.closest(".card")?.querySelector("h2");
      queueMicrotask(() => {
        if (document.activeElement !== document.body) return;
        (title?.isConnected ? title : document.querySelector("h1"))?.focus({ preventScroll: true });
      });
    };
  }, []);
  return ref;
}
