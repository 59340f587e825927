/** Nothing checks a guest's types before it runs, so a misspelt option would be ignored in silence. */

export const NO_OPTIONS: readonly string[] = [];

/**
 * Throws a `TypeError` for an option of `call` that is not one of `known`, unless its value is undefined. `isAllowed` is
 * asked about any other first, for what the call accepts and does not use.
 */
export function checkOptions(
  call: string,
  options: unknown,
  known: readonly string[],
  isAllowed?: (name: string, options: object) => boolean,
): void {
  if (typeof options === "string")
    throw new TypeError(`${call}() takes no text in the place of options. ${list(known)}`);
  // A number is the index that `map` passes.
  if (typeof options !== "object" || options === null) return;
  const names = Object.keys(options);
  // An iterator would double the cost in a guest.
  for (let index = 0; index < names.length; index++) {
    const name = names[index] as string;
    if (known.includes(name) || Reflect.get(options, name) === undefined || isAllowed?.(name, options)) continue;
    throw new TypeError(`There is no option ${JSON.stringify(name)} in ${call}(). ${list(known)}`);
  }
}

function list(known: readonly string[]): string {
  return known.length > 0 ? `The options are ${known.join(", ")}` : "It takes no options";
}

/** In the place of a request's options, a guest may pass on its `req`, and a mock the call that it got. */
export function isPassedOn(name: string, options: object): boolean {
  return "clientIp" in options || name === "module";
}
