export const MAX_JSON_DEPTH = 512;

const SPACE = /[ \t\n\r]*/y;
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in strings
const STRING_PART = /[^"\\\x00-\x1f]+|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4}/y;

/**
 * Says what is wrong with a JSON text and where, or nothing when it is sound. Engines word their own errors
 * differently, and often leave out the place.
 */
export function findJsonFault(text: string): string | undefined {
  let at = 0;

  function skip(pattern: RegExp): boolean {
    pattern.lastIndex = at;
    if (!pattern.test(text)) return false;
    at = pattern.lastIndex;
    return true;
  }

  function take(mark: string): boolean {
    skip(SPACE);
    if (text[at] !== mark) return false;
    at++;
    return true;
  }

  function restOfString(): string | undefined {
    while (skip(STRING_PART));
    if (text[at] !== '"') return text[at] === "\\" ? "invalid escape" : "expected a closing quote";
    at++;
    return undefined;
  }

  function name(): string | undefined {
    if (!take('"')) return "expected a name in double quotes";
    return restOfString() ?? (take(":") ? undefined : 'expected ":"');
  }

  function value(depth: number): string | undefined {
    if (take('"')) return restOfString();
    const closer = take("{") ? "}" : take("[") ? "]" : undefined;
    if (!closer) return skip(LITERAL) ? undefined : "expected a value";
    if (depth === MAX_JSON_DEPTH) return `nested more than ${MAX_JSON_DEPTH} deep`;
    if (take(closer)) return undefined;
    do {
      const fault = (closer === "}" ? name() : undefined) ?? value(depth + 1);
      if (fault) return fault;
    } while (take(","));
    return take(closer) ? undefined : `expected "," or "${closer}"`;
  }

  const fault = value(0) ?? (skip(SPACE) && at < text.length ? "unexpected text after the value" : undefined);
  if (!fault) return undefined;
  const lines = text.slice(0, at).split("\n");
  return `${fault} at line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}
