import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import { type Position, type Token, tokenizer, tokTypes } from "acorn";
import { suggest } from "../../config/suggest.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import { isFault } from "../../core/fault.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { ScriptCode } from "../../sandbox/script/code.ts";
import { type Project, sourcePosition } from "./project.ts";

/** The tokens around a module's name. The bundler renames a second `host` to `host2`. */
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

async function unknownCalls(script: Entry, moduleNames: string[]): Promise<Diagnostic[]> {
  const version = await script.open();
  if (isFault(version) || !version.sourceMap) return [];
  const map = new TraceMap(version.sourceMap);
  return literalCalls((version.guest.code as ScriptCode).source).flatMap(({ name, at }) => {
    if (moduleNames.includes(name)) return [];
    const written = originalPositionFor(map, at);
    const position = written.source && sourcePosition(script.file, written.source, written.line, written.column + 1);
    const hint = suggest(name, moduleNames) ?? "the project has no modules yet";
    return position ? { ...position, message: `there is no module named "${name}"`, hint } : [];
  });
}

/** A `host.call` whose module is written out names one that exists. */
export async function hostCalls({ scripts, moduleNames }: Project): Promise<Diagnostic[]> {
  return (await Promise.all(scripts.map((script) => unknownCalls(script, moduleNames)))).flat();
}
