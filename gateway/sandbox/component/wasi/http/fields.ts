import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { type HeaderList, isHeaderName, isHeaderValue } from "../../../../../sdk/http/headers.ts";
import { asBuffer } from "../../../../core/bytes.ts";
import { fail, type Scope } from "../../scope.ts";

export type Entry = [name: string, value: Uint8Array];

/** Headers about the connection belong to the host. The list is wasmtime's. */
const FORBIDDEN = new Set([
  "connection",
  "host",
  "http2-settings",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "transfer-encoding",
  "upgrade",
]);

const MAX_BYTES = 128 * 1024;

/** What each entry counts for beyond its name and value. */
const ENTRY_BYTES = 64;

/** Headers or trailers. Names are kept in lower case, as wasmtime keeps them. */
export class Fields implements Wasi.Fields {
  readonly #scope: Scope;
  #list: HeaderList = [];
  #mutable = true;
  #heldBytes = 0;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  static from(scope: Scope, entries: Entry[]): Fields {
    const fields = new Fields(scope);
    fields.#replace(entries.map(([name, value]) => toHeader(checkName(name), value)));
    return fields;
  }

  /** A read-only view, without the headers that no guest may set, so that a guest can pass on all that it sees. */
  static immutable(scope: Scope, list: HeaderList): Fields {
    const fields = new Fields(scope);
    fields.#list = list.filter(([name]) => !FORBIDDEN.has(name));
    fields.#mutable = false;
    fields.#hold(sizeOf(fields.#list));
    return fields;
  }

  /** For the host to keep. The fields count against the guest's memory until they are disposed of. */
  get list(): HeaderList {
    return this.#list;
  }

  get(name: string): Uint8Array[] {
    const wanted = lowerCase(name);
    return this.#list.filter((header) => header[0] === wanted).map((header) => Buffer.from(header[1], "latin1"));
  }

  has(name: string): boolean {
    const wanted = lowerCase(name);
    return this.#list.some((header) => header[0] === wanted);
  }

  set(name: string, values: Uint8Array[]): void {
    const key = this.#writable(name);
    const headers = values.map((value) => toHeader(key, value));
    const position = this.#list.findIndex((header) => header[0] === key);
    const others = this.#list.filter((header) => header[0] !== key);
    const at = position < 0 ? others.length : position;
    this.#replace(others.slice(0, at).concat(headers, others.slice(at)));
  }

  delete(name: string): void {
    this.set(name, []);
  }

  append(name: string, value: Uint8Array): void {
    this.#replace([...this.#list, toHeader(this.#writable(name), value)]);
  }

  entries(): Entry[] {
    return this.#list.map(([name, value]) => [name, Buffer.from(value, "latin1")]);
  }

  clone(): Fields {
    const copy = new Fields(this.#scope);
    copy.#replace(this.#list);
    return copy;
  }

  [Symbol.dispose](): void {
    this.#hold(0);
  }

  #writable(name: string): string {
    const key = checkName(name);
    return this.#mutable ? key : fail({ tag: "immutable" });
  }

  /** Lists are replaced and never changed, so they can be shared. */
  #replace(list: HeaderList): void {
    const bytes = sizeOf(list);
    if (bytes > MAX_BYTES) this.#scope.trap(`made headers of more than ${MAX_BYTES} bytes`);
    this.#hold(bytes);
    this.#list = list;
  }

  #hold(bytes: number): void {
    this.#scope.hold(bytes - this.#heldBytes);
    this.#heldBytes = bytes;
  }
}

/** Undefined for an invalid name, which Unicode's case mapping could otherwise turn into a valid one. */
function lowerCase(name: string): string | undefined {
  return isHeaderName(name) ? name.toLowerCase() : undefined;
}

function checkName(name: string): string {
  const key = lowerCase(name) ?? fail({ tag: "invalid-syntax" });
  return FORBIDDEN.has(key) ? fail({ tag: "forbidden" }) : key;
}

function toHeader(name: string, bytes: Uint8Array): HeaderList[number] {
  const value = asBuffer(bytes).toString("latin1");
  const valid = name === "content-length" ? /^\d{1,15}$/.test(value) : isHeaderValue(value);
  return valid ? [name, value] : fail({ tag: "invalid-syntax" });
}

function sizeOf(list: HeaderList): number {
  return list.reduce((bytes, [name, value]) => bytes + name.length + value.length + ENTRY_BYTES, 0);
}
