/** The names that scripts pass to `host.call`, `host.hook` and `host.emit` as literals. */
import { type Position, type Token, tokenizer, tokTypes } from "acorn";
import { SCRIPT_PREFIX } from "../../../sdk/capabilities/call.ts";
import { suggest } from "../../config/suggest.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import { type Bundle, bundleOf } from "./bundle.ts";
import type { Project } from "./checks.ts";

/** The tokens around the name. The bundler renames a second `host` to `host2`. */
const CALL = /^(?:host|ctx)\d* \. (\w+) \( <name> [,)]$/;

/** What is wrong with a name, if anything. */
type NameCheck = (name: string) => Pick<Diagnostic, "message" | "hint"> | undefined;

interface PlacedCall {
  method: string;
  name: string;
  place(): ReturnType<Bundle["place"]>;
}

function isText({ type }: Token): boolean {
  return type === tokTypes.string || type === tokTypes.template;
}

/** Each `host.method("name")` or `ctx.method("name")` in a bundle. Tokens, unlike text, cannot be inside a comment or a string. */
function literalCalls(source: string): { method: string; name: string; at: Position }[] {
  const all = [...tokenizer(source, { ecmaVersion: "latest", sourceType: "module", locations: true })];
  const tokens: (Token & { value?: string })[] = all.filter(({ type }) => type !== tokTypes.backQuote);
  const spell = (token: Token): string => (isText(token) ? "<name>" : source.slice(token.start, token.end));
  return tokens.flatMap((token, index) => {
    if (!isText(token) || !token.loc) return [];
    const around = tokens.slice(index - 4, index + 2).map(spell);
    const method = CALL.exec(around.join(" "))?.[1];
    return method ? { method, name: token.value ?? "", at: token.loc.start } : [];
  });
}

async function callsIn(script: Entry): Promise<PlacedCall[]> {
  const bundle = await bundleOf(script);
  if (!bundle) return [];
  return literalCalls(bundle.source).map(({ at, ...call }) => ({ ...call, place: () => bundle.place(at) }));
}

/** Both checks read the same calls, so a bundle is tokenised once. */
const knownCalls = new WeakMap<Project, Promise<PlacedCall[][]>>();

async function checkNames(project: Project, byMethod: Map<string, NameCheck>): Promise<Diagnostic[]> {
  const calls = knownCalls.get(project) ?? Promise.all(project.scripts.map(callsIn));
  knownCalls.set(project, calls);
  return (await calls).flat().flatMap(({ method, name, place }) => {
    const fault = byMethod.get(method)?.(name);
    const position = fault && place();
    return position ? { ...position, ...fault } : [];
  });
}

/** A callee is a module, an upstream, or `script:` and a script. */
function unknownCallee({ scripts, config, moduleNames }: Project): NameCheck {
  const callees = [...moduleNames, ...Object.keys(config.upstreams)];
  const scriptNames = scripts.map((script) => SCRIPT_PREFIX + script.name);
  return (name) => {
    if (callees.includes(name) || scriptNames.includes(name)) return undefined;
    if (name.startsWith(SCRIPT_PREFIX)) {
      const message = `there is no script named "${name.slice(SCRIPT_PREFIX.length)}"`;
      return { message, hint: suggest(name, scriptNames) };
    }
    const hint = scriptNames.includes(SCRIPT_PREFIX + name)
      ? `did you mean "${SCRIPT_PREFIX}${name}"?`
      : suggest(name, callees);
    return { message: `there is no module named "${name}"`, hint: hint ?? "the project has no modules yet" };
  };
}

function undeclared(kind: "hook" | "event", declared: object): NameCheck {
  return (name) => {
    if (Object.hasOwn(declared, name)) return undefined;
    const hint = suggest(name, Object.keys(declared)) ?? `declare it under [${kind}s] in mik.toml`;
    return { message: `there is no ${kind} named "${name}"`, hint };
  };
}

/** Each `host.call` names a module or script that exists. */
export function hostCalls(project: Project): Promise<Diagnostic[]> {
  return checkNames(project, new Map([["call", unknownCallee(project)]]));
}

/** Each `host.hook` and `host.emit` names what the settings declare. */
export function undeclaredNames(project: Project): Promise<Diagnostic[]> {
  const { hooks, events } = project.config;
  return checkNames(
    project,
    new Map([
      ["hook", undeclared("hook", hooks)],
      ["emit", undeclared("event", events)],
    ]),
  );
}
