/** The conventions that web APIs share. */

/** Converts as web APIs do: a lone surrogate becomes U+FFFD. */
export function toUsvString(value: unknown): string {
  return `${value}`.toWellFormed();
}

/** Stands in for a `DOMException`, which callers tell apart by `name`. */
export function namedError(name: string, message: string): Error {
  return Object.defineProperty(new Error(message), "name", { value: name, writable: true, configurable: true });
}

/** A view of the same memory. */
export function bytesOf(source: ArrayBufferLike | ArrayBufferView): Uint8Array {
  if (ArrayBuffer.isView(source)) return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  if (source instanceof ArrayBuffer) return new Uint8Array(source);
  throw new TypeError("Expected an ArrayBuffer or a view of one");
}

/** The kind of a built-in object, such as `Map` or `Uint8Array`; `Object` for most others. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** Gives each class its own name as its tag, whatever a minifier called it. */
export function withTags<Classes extends Record<string, { prototype: object }>>(classes: Classes): Classes {
  for (const [name, type] of Object.entries(classes)) {
    Object.defineProperty(type, "name", { value: name });
    Object.defineProperty(type.prototype, Symbol.toStringTag, { value: name, configurable: true });
  }
  return classes;
}
