/** The place in the console is the URL's fragment, as in `#/runs?status=failed`, so the gateway serves one page. */
import { useEffect, useState } from "preact/hooks";

export interface Route {
  parts: string[];
  query: URLSearchParams;
}

type Query = Record<string, string | null | undefined>;

/** Leaves out what is empty. */
export function search(query: Query): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
}

/** Ids and names need no escapes, so any other part of a path is not found. */
export function href(parts: string[], query: Query = {}): string {
  return `#/${parts.join("/")}${search(query)}`;
}

export function go(parts: string[], query?: Query): void {
  location.hash = href(parts, query);
}

export function useRoute(): Route {
  const [, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [, place = "", query] = /^#?([^?]*)(.*)$/.exec(location.hash) ?? [];
  return { parts: place.split("/").filter((part) => !/^\.*$/.test(part)), query: new URLSearchParams(query) };
}
