import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import { type Position, type Token, tokenizer, tokTypes } from "acorn";
import { suggest } from "../../config/suggest.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import { isFault } from "../../core/fault.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { ScriptCode } from "../../sandbox/script/code.ts";
import { type Project, sourcePosition } from "./project.ts";

const SCRIPT_PREFIX = "script:";

/** The tokens around the callee's name. The bundler renames a second `host` to `host2`. */
const CALL = /^host\d* \. call \( <name> [,)]$/;

function isText({ type }: Token): boolean {
  return type === tokTypes.string || type === tokTypes.template;
}

/** Each `host.call("name")` in a bundle. Tokens, unlike text, cannot be inside a comment or a string. */
function literalCalls(source: string): { name: string; at: Position }[] {
  const all = [...tokenizer(source, { ecmaVersion: "latest", sourceType: "module", locations: true })];
  const tokens: (Token & { value?: string })[] = all.filter(({ type }) => type !== tokTypes.backQuote);
  const spell = (token: Token): string => (isText(token) ? "<name>" : source.slice(token.start, token.end));
  return tokens.flatMap((token, index) => {
    if (!isText(token) || !token.loc) return [];
    const around = tokens.slice(index - 4, index + 2).map(spell);
    return CALL.test(around.join(" ")) ? { name: token.value ?? "", at: token.loc.start } : [];
  });
}

/** Undefined if `name` is a module's, or `script:` and a script's. */
function unknownName(name: string, { scripts, moduleNames }: Project): { message: string; hint?: string } | undefined {
  const scriptNames = scripts.map((script) => SCRIPT_PREFIX + script.name);
  if (moduleNames.includes(name) || scriptNames.includes(name)) return undefined;
  if (name.startsWith(SCRIPT_PREFIX)) {
    const message = `there is no script named "${name.slice(SCRIPT_PREFIX.length)}"`;
    return { message, hint: suggest(name, scriptNames) };
  }
  const hint = scriptNames.includes(SCRIPT_PREFIX + name)
    ? `did you mean "${SCRIPT_PREFIX}${name}"?`
    : suggest(name, moduleNames);
  return { message: `there is no module named "${name}"`, hint: hint ?? "the project has no modules yet" };
}

async function unknownCalls(script: Entry, project: Project): Promise<Diagnostic[]> {
  const version = await script.open();
  if (isFault(version) || !version.sourceMap) return [];
  const map = new TraceMap(version.sourceMap);
  return literalCalls((version.guest.code as ScriptCode).source).flatMap(({ name, at }) => {
    const fault = unknownName(name, project);
    if (!fault) return [];
    const written = originalPositionFor(map, at);
    const position = written.source && sourcePosition(script.file, written.source, written.line, written.column + 1);
    return position ? { ...position, ...fault } : [];
  });
}

/** A `host.call` whose first argument is a literal names a module or script that exists. */
export async function hostCalls(project: Project): Promise<Diagnostic[]> {
  return (await Promise.all(project.scripts.map((script) => unknownCalls(script, project)))).flat();
}
