/** Headers as they travel: in order, with one pair for each value. */
export type HeaderList = [name: string, value: string][];

/** Headers as guests read and write them: a repeated header is an array. */
export type HeaderRecord = Record<string, string | string[]>;

const NAME = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;
const VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export function isHeaderName(name: string): boolean {
  return NAME.test(name);
}

export function isHeaderValue(value: string): boolean {
  return VALUE.test(value);
}

/** Sets an own property even when `key` is `__proto__`, which plain assignment would treat as the prototype. */
export function setOwn<Value>(record: Record<string, Value>, key: string, value: Value): void {
  if (key !== "__proto__") record[key] = value;
  else Object.defineProperty(record, key, { value, enumerable: true, writable: true, configurable: true });
}

/** Groups pairs by name: one value stays a string, and several become an array. */
export function groupPairs(pairs: Iterable<[string, string]>): Record<string, string | string[]> {
  const record: Record<string, string | string[]> = {};
  for (const [name, value] of pairs) {
    const earlier = Object.hasOwn(record, name) ? record[name] : undefined;
    if (Array.isArray(earlier)) earlier.push(value);
    else setOwn(record, name, earlier === undefined ? value : [earlier, value]);
  }
  return record;
}

/** Lowers the names and spreads repeated values. Throws a `TypeError` for what HTTP cannot carry. */
export function toHeaderList(headers: HeaderRecord = {}): HeaderList {
  const list: HeaderList = [];
  for (const [name, values] of Object.entries(headers)) {
    if (!isHeaderName(name)) throw new TypeError(`${JSON.stringify(name)} is not a valid header name`);
    for (const value of Array.isArray(values) ? values : [values]) {
      if (value === undefined || value === null) continue;
      const text = String(value);
      if (!isHeaderValue(text)) throw new TypeError(`Header "${name}" holds a character that HTTP does not allow`);
      list.push([name.toLowerCase(), text]);
    }
  }
  return list;
}

/** The first value of the header `name`, which must be in lower case. */
export function findHeader(headers: HeaderList, name: string): string | undefined {
  return headers.find((header) => header[0] === name)?.[1];
}
