/** What `mik check` looks for. Each check finds one kind of fault. */
import { join } from "node:path";
import { Contract, NO_ONE_CONTRACT } from "../../capabilities/hooks/contract.ts";
import { SCRIPT_FILE } from "../../codegen/output/layout.ts";
import { buildModules, modulesOf } from "../../compile/module/index.ts";
import { describeBeside, upstreamDescriptionFile } from "../../compile/openapi/describe.ts";
import { declaredScopes, scopesIn } from "../../compile/openapi/scopes.ts";
import { type ConfigDocument, valueAt } from "../../config/document.ts";
import { displayPath, GENERATED_SETTINGS } from "../../config/files.ts";
import type { Config } from "../../config/index.ts";
import { type Mention, mentions, routed } from "../../config/references.ts";
import { formatRoute, type RoutePath, RouteTable, shadowedRoutes, takesMethod } from "../../config/routes/table.ts";
import { suggest } from "../../config/suggest.ts";
import { type Diagnostic, UserError } from "../../core/diagnostic.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import { readPublicKey } from "../../http/auth/keys.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import { placesIn } from "../../sandbox/script/stack.ts";
import { sourcePosition } from "./bundle.ts";
import { hostCalls, undeclaredNames } from "./calls.ts";
import { absentCertificate, certificate } from "./certificate.ts";
import { migrations, sqliteTimes } from "./migrations.ts";
import { rustGlobals, rustHandlers } from "./rust-scripts.ts";

/** A project, loaded as the gateway would load it. */
export interface Project {
  /** Keys with faults have their defaults. */
  config: Config;
  document: ConfigDocument;
  scripts: Entry[];
  /** The .wasm files that have no TypeScript source beside them. */
  components: Entry[];
  /** Every module, whether it is built yet or not. */
  moduleNames: string[];
  invoker: Invoker;
}

function scheduled({ schedules }: Config, kind: "module" | "script"): Mention[] {
  return schedules.flatMap(({ [kind]: name }, index) => (name ? { name, path: ["schedules", index, kind] } : []));
}

/** Every guest that the settings name exists. A misspelt name would leave the real one without its limits. */
function namedGuests({ config, document, scripts, moduleNames }: Project): Diagnostic[] {
  function missing(kind: "module" | "script", existing: string[], others: Mention[]): Diagnostic[] {
    const section = `${kind}s` as const;
    const tables = Object.keys(config[section]).map((name) => ({ name, path: [section, name] }));
    return [...tables, ...scheduled(config, kind), ...routed(config, kind), ...others]
      .filter(({ name }) => !existing.includes(name))
      .map(({ name, path }) =>
        document.locate({
          path,
          message: `there is no ${kind} named "${name}"`,
          hint: suggest(name, existing) ?? `add it to ${displayPath(config.server[section])}, or remove it here`,
        }),
      );
  }

  const scriptNames = scripts.map(({ name }) => name);
  const hooks = Object.keys(config.hooks).map((name) => ({ name, path: ["hooks", name] }));
  return [
    ...missing("module", moduleNames, []),
    ...missing("script", scriptNames, [...mentions(config, ["events"], "scripts"), ...hooks]),
  ];
}

/** `host.call` could reach only one of the two. */
function nameClashes({ config, document, moduleNames }: Project): Diagnostic[] {
  return moduleNames
    .filter((name) => name in config.upstreams)
    .map((name) =>
      document.locate({
        path: ["upstreams", name],
        message: `"${name}" is both a module and an upstream`,
        hint: "rename one of them",
      }),
    );
}

/** Each TypeScript module would build, and declares scopes only if there is an `[auth]`. */
async function moduleSources({ config }: Project): Promise<Diagnostic[]> {
  const results = await buildModules({ ...modulesOf(config), write: false });
  const unverifiable = config.auth
    ? []
    : results.map(({ declared }) => (declared ? scopesIn(declared.file, declared.document) : []));
  return [...results.flatMap(({ diagnostics }) => diagnostics), ...(await Promise.all(unverifiable)).flat()];
}

/** Placed at the innermost frame in the user's own files, if the fault has a stack. */
function startUpDiagnostic({ file }: Entry, { detail, cause = "" }: Fault): Diagnostic {
  const position = placesIn(cause)
    .map((place) => sourcePosition(file, place.file, place.line, place.column))
    .find(Boolean);
  return { file, ...position, message: `Fails as it starts: ${cause.split("\n")[0] || detail}` };
}

async function load(entry: Entry, invoker: Invoker): Promise<Diagnostic[]> {
  if (entry.faults.length > 0) return entry.faults;
  const version = await entry.open();
  const outcome = isFault(version) ? version : await invoker.startUp(entry, version);
  return isFault(outcome) ? [startUpDiagnostic(entry, outcome)] : [];
}

/** Each script and component compiles, and its top-level code runs within its limits. */
async function loading({ scripts, components, invoker }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const entry of [...scripts, ...components]) faults.push(...(await load(entry, invoker)));
  return faults;
}

/** Each hook's script has one contract, or none. One that does not start is reported by `loading`. */
async function hookContracts({ config, scripts, invoker }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const script of scripts.filter(({ name }) => name in config.hooks)) {
    const version = await script.open();
    const contract = isFault(version) ? version : await Contract.read(script, version, invoker);
    if (contract === NO_ONE_CONTRACT) faults.push({ file: script.file, message: contract.detail });
  }
  return faults;
}

/** The `<name>.openapi.json` of each component and upstream can be read. */
async function descriptions({ config, components }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  const ofUpstreams = Object.keys(config.upstreams).map((name) => upstreamDescriptionFile(config, name));
  for (const file of [...components.map((component) => component.file), ...ofUpstreams]) {
    const message = (await describeBeside(file))?.fault;
    if (message) faults.push({ file, message });
  }
  return faults;
}

/** Tokens can be verified: the public key is usable, and without `[auth]` no script or component declares scopes. */
async function scopes({ config, document, scripts, components, invoker }: Project): Promise<Diagnostic[]> {
  if (!config.auth) return declaredScopes([...scripts, ...components], invoker);
  try {
    if (config.auth.public_key) await readPublicKey(config.auth.public_key, config.root);
    return [];
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return [document.locate({ path: ["auth", "public_key"], message: error.message })];
  }
}

/** A script that runs start is closed to HTTP clients unless it says otherwise, and needs no user, which no run has. */
function backgroundScripts({ config, document, scripts }: Project): Diagnostic[] {
  const starts = [...mentions(config, ["events"], "scripts"), ...scheduled(config, "script")];
  return scripts.flatMap(({ name, settings }) => {
    const path = starts.find((start) => start.name === name)?.path;
    if (!path) return [];
    const starter = path[0] === "events" ? "an event" : "a schedule";
    if (settings.scopes.length > 0) {
      const message = `${starter} starts "${name}", whose scopes refuse every run, since a run has no user`;
      return document.locate({ path, message, hint: "replace its scopes with public = false" });
    }
    if (!settings.public || valueAt(document.data, ["scripts", name, "public"]) !== undefined) return [];
    const message = `${starter} starts "${name}", but anyone can also call it at /script/${name}`;
    const hint = `put public = false below [scripts.${name}], or public = true if that is meant`;
    return document.locate({ path, message, hint });
  });
}

/** A schema's routes come first, and may take some methods from one of the project's own. If they take all, it is shadowed. */
function hiddenRoutes({ config, document }: Project): Diagnostic[] {
  const isGenerated = ({ route }: RoutePath): boolean =>
    route.kind === "script" && SCRIPT_FILE.test(`${route.target}.ts`);
  if (!config.files.has(join(config.root, GENERATED_SETTINGS))) return [];
  const table = new RouteTable(config.routes);
  const shadowed = new Set(shadowedRoutes(config.routes).map(({ path }) => path[1]));
  return table.paths.flatMap((own) => {
    const takesSome = (other: RoutePath): boolean =>
      other.index < own.index &&
      isGenerated(other) &&
      (other.route.methods ?? []).some((each) => takesMethod(own, each));
    const taker =
      !isGenerated(own) && !shadowed.has(own.index) && table.covering(own.route.host, own.segments).find(takesSome);
    if (!taker) return [];
    const message = `the schema's ${formatRoute(taker)} goes before ${formatRoute(own)}`;
    const hint = `list its other methods, or move it to a file that is included before ${GENERATED_SETTINGS}`;
    return document.locate({ path: ["routes", own.index, "path"], message, hint });
  });
}

export const CHECKS = [
  namedGuests,
  nameClashes,
  moduleSources,
  loading,
  hookContracts,
  hostCalls,
  rustGlobals,
  descriptions,
  scopes,
  certificate,
  migrations,
];

/** What these find is a warning. */
export const WARNING_CHECKS = [
  backgroundScripts,
  hiddenRoutes,
  undeclaredNames,
  rustHandlers,
  absentCertificate,
  sqliteTimes,
];
