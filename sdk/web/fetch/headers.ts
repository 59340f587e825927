import { type HeaderList, isHeaderName } from "../../http/headers.ts";
import { byName, defineIterable, type Pairs, readPairs, withOnly } from "../pairs.ts";
import { isObject, requireArguments } from "../webidl.ts";

export type HeadersInit = Headers | Record<string, string> | Iterable<readonly string[]>;

/** What nearly all values are, which needs no trimming. */
const PLAIN_VALUE = /^[!-~](?:[ -~]*[!-~])?$/;

function toName(name: unknown): string {
  const text = `${name}`;
  if (text === "content-type" || text === "Content-Type") return "content-type";
  if (!isHeaderName(text)) throw new TypeError(`${JSON.stringify(text)} is not a valid header name`);
  return text.toLowerCase();
}

function toValue(value: unknown): string {
  const text = `${value}`;
  if (PLAIN_VALUE.test(text)) return text;
  let end = text.length;
  while (end > 0 && "\t\n\r ".includes(text[end - 1] as string)) end--;
  const trimmed = text.slice(0, end).replace(/^[\t\n\r ]+/, "");
  if (/[\0\n\r\u0100-\uffff]/.test(trimmed)) throw new TypeError("A header's value holds a character that it may not");
  return trimmed;
}

function separatorOf(name: string): string {
  return name === "cookie" ? "; " : ", ";
}

/** Sorted by name, with each name's values joined, apart from those of `Set-Cookie`. */
function combine(list: HeaderList): HeaderList {
  const combined: HeaderList = [];
  for (const [name, value] of [...list].sort(byName)) {
    const last = combined.at(-1);
    if (last?.[0] === name && name !== "set-cookie") last[1] += separatorOf(name) + value;
    else combined.push([name, value]);
  }
  return combined;
}

/** The list that a constructor's argument stands for. It is a copy. */
export function toList(init: HeadersInit | undefined): HeaderList {
  if (init === undefined) return [];
  if (!isObject(init)) throw new TypeError("Headers must be given as an object");
  const isPlain = isHeaders(init) && init[Symbol.iterator] === Headers.prototype.entries;
  return isPlain ? [...listOf(init)] : readPairs(init, toName, toValue);
}

let isHeaders: (value: object) => value is Headers;
/** The list behind `headers`, not a copy. */
export let listOf: (headers: Headers) => HeaderList;
/** Takes a list that needs no checks. */
export let headersOf: (list: HeaderList, isImmutable?: boolean) => Headers;

export interface Headers extends Pairs<string> {}

// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: `defineIterable` adds those members
export class Headers {
  #list: HeaderList;
  #combined: HeaderList | undefined;
  #isImmutable = false;

  static {
    isHeaders = (value) => #list in value;
    listOf = (headers) => headers.#list;
    headersOf = (list, isImmutable = false) => {
      const headers = new Headers();
      headers.#list = list;
      headers.#isImmutable = isImmutable;
      return headers;
    };
    defineIterable("Headers", Headers, (headers) => (headers.#combined ??= combine(headers.#list)));
  }

  constructor(init?: HeadersInit) {
    this.#list = toList(init);
  }

  get(name: string): string | null {
    const wanted = toName(name);
    const list = this.#list;
    let joined: string | null = null;
    for (let index = 0; index < list.length; index++) {
      const header = list[index] as [string, string];
      if (header[0] === wanted) joined = joined === null ? header[1] : joined + separatorOf(wanted) + header[1];
    }
    return joined;
  }

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  getSetCookie(): string[] {
    return this.#list.filter((header) => header[0] === "set-cookie").map((header) => header[1]);
  }

  append(...args: [name: string, value: string]): void {
    requireArguments(args, 2, "append");
    const header: [string, string] = [toName(args[0]), toValue(args[1])];
    this.#change().push(header);
  }

  set(...args: [name: string, value: string]): void {
    requireArguments(args, 2, "set");
    const header: [string, string] = [toName(args[0]), toValue(args[1])];
    this.#list = withOnly(this.#change(), header);
  }

  delete(name: string): void {
    const unwanted = toName(name);
    this.#list = this.#change().filter((header) => header[0] !== unwanted);
  }

  #change(): HeaderList {
    if (this.#isImmutable)
      throw new TypeError("These headers are immutable. Copy the response with new Response(response.body, response)");
    this.#combined = undefined;
    return this.#list;
  }
}
