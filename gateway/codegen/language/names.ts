/** Which names a schema may use. They become identifiers, file names, TOML keys and SQL names, so the rules are narrow. */
import type { Named } from "./schema.ts";
import { type Faults, formatPlace } from "./source.ts";
import type { Token } from "./syntax.ts";

/** PostgreSQL cuts a longer one short. */
export const MAX_NAME_CHARS = 63;

/** Words that TypeScript does not take as the name of a type or a constant. */
export const RESERVED_WORDS = new Set(
  `abstract any arguments as await bigint boolean break case catch class const continue debugger declare default delete
  do else enum eval export extends false finally for function if implements import in infer instanceof interface
  intrinsic keyof let namespace never new null number object package private protected public readonly return static
  string super switch symbol this throw true try type typeof undefined unique unknown var void while with yield`.split(
    /\s+/,
  ),
);

const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d)$/i;

/** A field or a parameter, a declaration, or a handler. The last two name files. */
type Role = "field" | "declaration" | "handler";

function findFault(text: string, role: Role): [message: string, hint: string] | undefined {
  const quoted = JSON.stringify(text.slice(0, MAX_NAME_CHARS));
  if (!(role === "handler" ? /^[A-Za-z][\w-]*$/ : /^[A-Za-z]\w*$/).test(text)) {
    const others = role === "handler" ? "digits, _ and -" : "digits and _";
    return [`${quoted} is not a valid name`, `start with a letter from A to Z, and go on with those, ${others}`];
  }
  if (text.length > MAX_NAME_CHARS) return [`a name may have ${MAX_NAME_CHARS} characters`, "shorten it"];
  if (role === "field" && text in Object.prototype)
    return [`every JavaScript object has a ${quoted} already`, "choose another name"];
  if (role !== "field" && WINDOWS_DEVICE.test(text))
    return [`Windows cannot have a file named ${quoted}`, "choose another name"];
  return undefined;
}

/** Reports a name that cannot be used in this role. */
export function toNamed(token: Token, role: Role, faults: Faults): Named | undefined {
  const fault = findFault(token.text, role);
  return fault ? faults.error(token, ...fault) : { name: token.text, place: token };
}

/** Names that must differ by more than their case, which some file systems and SQLite ignore. */
export class Namespace {
  readonly #faults: Faults;
  readonly #taken = new Map<string, Named>();

  constructor(faults: Faults) {
    this.#faults = faults;
  }

  /** False, and reported, if the name is taken. */
  add(named: Named): boolean {
    const first = this.#taken.get(named.name.toLowerCase());
    if (!first) this.#taken.set(named.name.toLowerCase(), named);
    else if (first.name !== named.name) this.#reportCase(named, first);
    else {
      const message = (): string => `"${named.name}" is already declared at ${formatPlace(first.place)}`;
      this.#faults.error(named.place, message, "rename or remove one of them");
    }
    return !first;
  }

  /** As `add`, for a name that may be used any number of times. */
  mention(named: Named): void {
    if (this.#taken.get(named.name.toLowerCase())?.name !== named.name) this.add(named);
  }

  #reportCase({ name, place }: Named, first: Named): void {
    const message = (): string => `"${name}" differs only in case from "${first.name}" at ${formatPlace(first.place)}`;
    this.#faults.error(place, message, "rename one of them: some file systems and SQLite take them for the same");
  }
}
