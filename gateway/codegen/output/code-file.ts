/** Builds one TypeScript file, whose imports get names that clash with nothing, whatever the schema calls its own. */
import { posix } from "node:path";
import { RESERVED_WORDS } from "../language/names.ts";
import { MARK, SERVE_DIR } from "./layout.ts";

export const SDK = "mik-sdk";

export type File = [path: string, text: string];

const LINE_CHARS = 120;

/** The globals that generated code names. */
const GLOBALS = ["Date", "Promise"];

/** A value of JSON as a TypeScript expression. A member named `__proto__` stays a member. */
export function literal(value: unknown): string {
  const json = JSON.stringify(value).replace(/[\u2028\u2029]/g, (each) => `\\u${each.charCodeAt(0).toString(16)}`);
  return json.includes('"__proto__"') && typeof value === "object" ? `JSON.parse(${literal(json)})` : json;
}

/** `{ … }` with a line for each of `lines` that is there. */
export function block(lines: (string | false | undefined)[]): string {
  const text = lines.filter(Boolean).join("\n");
  return text ? `{\n${text.replace(/^/gm, "  ")}\n}` : "{}";
}

interface Import {
  exported: string;
  local: string;
  isType: boolean;
}

function formatImport(imports: Import[], specifier: string): string {
  const isTypes = imports.every(({ isType }) => isType);
  const names = imports
    .toSorted((a, b) => (a.exported.toLowerCase() < b.exported.toLowerCase() ? -1 : 1))
    .map(({ exported, local, isType }) => {
      const name = local === exported ? local : `${exported} as ${local}`;
      return isType && !isTypes ? `type ${name}` : name;
    });
  const line = (list: string): string => `import ${isTypes ? "type " : ""}${list} from ${literal(specifier)};`;
  const short = line(`{ ${names.join(", ")} }`);
  return short.length <= LINE_CHARS ? short : line(block(names.map((name) => `${name},`)));
}

export class CodeFile {
  readonly path: string;
  readonly #taken: Set<string>;
  readonly #imports = new Map<string, Import[]>();

  /** `declared` are the names that the file itself declares. */
  constructor(path: string, declared: string[] = []) {
    this.path = path;
    this.#taken = new Set([...GLOBALS, ...declared]);
  }

  /** Imports a value, and gives the name that it has here: `wanted`, if that is free. */
  value(from: string, exported: string, wanted = exported): string {
    return this.#import(from, { exported, local: wanted, isType: false });
  }

  type(from: string, exported: string): string {
    return this.#import(from, { exported, local: exported, isType: true });
  }

  /** The imports, and then each of `parts` after an empty line. */
  text(parts: string[]): string {
    const froms = [...this.#imports.keys()].map((from) => [this.#specifier(from), from] as const);
    // serve/call.ts sets zod up for the schemas that are imported after it.
    const isFirst = (from: string): number => Number(from === SDK || from.startsWith(`${SERVE_DIR}/`));
    froms.sort(([a, one], [b, other]) => isFirst(other) - isFirst(one) || (a < b ? -1 : 1));
    const lines = froms.map(([specifier, from]) => formatImport(this.#imports.get(from) ?? [], specifier));
    return `${[lines.join("\n"), ...parts].filter(Boolean).join("\n\n")}\n`;
  }

  /** As `text`, with the mark of a generated file. */
  generated(parts: string[]): File {
    return [this.path, `// ${MARK}\n${this.text(parts)}`];
  }

  #import(from: string, wanted: Import): string {
    if (from === this.path) return wanted.exported;
    const imports = this.#imports.get(from) ?? [];
    const known = imports.find(({ exported }) => exported === wanted.exported);
    if (known) return known.local;
    let { local } = wanted;
    for (let count = 2; this.#taken.has(local) || RESERVED_WORDS.has(local); count++) local = wanted.local + count;
    this.#taken.add(local);
    this.#imports.set(from, [...imports, { ...wanted, local }]);
    return local;
  }

  /** With `.js`, which TypeScript takes under every setting, and which also finds a handler in JavaScript. */
  #specifier(from: string): string {
    if (from === SDK) return from;
    const path = posix.relative(posix.dirname(this.path), from).replace(/\.ts$/, ".js");
    return path.startsWith("../") ? path : `./${path}`;
  }
}
