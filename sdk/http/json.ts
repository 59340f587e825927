/** Checks JSON without building it. Guests leave that to the host: see ../web/json.ts. */
export const MAX_JSON_DEPTH = 512;

const [QUOTE, BACKSLASH, COMMA, COLON, BRACKET, BRACE] = [0x22, 0x5c, 0x2c, 0x3a, 0x5b, 0x7b];
/** From an opening bracket or brace to its closing one. */
const TO_CLOSER = 2;
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y;

/** Each method gives the fault at `at`, if it finds one. */
class Scanner {
  at = 0;
  readonly #text: string;
  readonly #onName: ((json: string) => void) | undefined;

  constructor(text: string, onName?: (json: string) => void) {
    this.#text = text;
    this.#onName = onName;
  }

  whole(): string | undefined {
    return this.#value(0) ?? (Number.isNaN(this.#peek()) ? undefined : "unexpected text after the value");
  }

  /** Skips spaces. NaN at the end. */
  #peek(): number {
    let code = this.#text.charCodeAt(this.at);
    while (code === 0x20 || code === 0x0a || code === 0x0d || code === 0x09) code = this.#text.charCodeAt(++this.at);
    return code;
  }

  #take(code: number): boolean {
    if (this.#peek() !== code) return false;
    this.at++;
    return true;
  }

  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.#text)) return false;
    this.at = pattern.lastIndex;
    return true;
  }

  #restOfString(): string | undefined {
    const text = this.#text;
    for (let at = this.at; ; ) {
      const code = text.charCodeAt(at++);
      if (code >= 0x20 && code !== QUOTE && code !== BACKSLASH) continue;
      this.at = code === QUOTE ? at : at - 1;
      if (code !== BACKSLASH) return code === QUOTE ? undefined : "expected a closing quote";
      if (!this.#skip(ESCAPE)) return "invalid escape";
      at = this.at;
    }
  }

  #name(depth: number): string | undefined {
    if (!this.#take(QUOTE)) return "expected a name in double quotes";
    const start = this.at - 1;
    const fault = this.#restOfString();
    if (!fault && depth === 0) this.#onName?.(this.#text.slice(start, this.at));
    return fault ?? (this.#take(COLON) ? undefined : 'expected ":"');
  }

  #value(depth: number): string | undefined {
    const first = this.#peek();
    if (first !== QUOTE && first !== BRACKET && first !== BRACE)
      return this.#skip(LITERAL) ? undefined : "expected a value";
    this.at++;
    if (first === QUOTE) return this.#restOfString();
    if (depth === MAX_JSON_DEPTH) return `nested more than ${MAX_JSON_DEPTH} deep`;
    if (this.#take(first + TO_CLOSER)) return undefined;
    do {
      const fault = (first === BRACE ? this.#name(depth) : undefined) ?? this.#value(depth + 1);
      if (fault) return fault;
    } while (this.#take(COMMA));
    return this.#take(first + TO_CLOSER) ? undefined : `expected "," or "${String.fromCharCode(first + TO_CLOSER)}"`;
  }
}

/**
 * Says what is wrong with a JSON text and where, or nothing when it is sound. Engines word their own errors
 * differently, and often leave out the place. `onName` is given each name of the outermost object, as JSON.
 */
export function findJsonFault(text: string, onName?: (json: string) => void): string | undefined {
  const scanner = new Scanner(text, onName);
  const fault = scanner.whole();
  if (!fault) return undefined;
  const { at } = scanner;
  let line = 1;
  let lineStart = 0;
  for (let end = text.indexOf("\n"); end >= 0 && end < at; end = text.indexOf("\n", lineStart)) {
    lineStart = end + 1;
    line++;
  }
  return `${fault} at line ${line}, column ${at - lineStart + 1}`;
}
