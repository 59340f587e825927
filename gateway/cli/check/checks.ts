/** What `mik check` looks for. Each check finds one kind of fault. */

import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { openServices } from "../../capabilities/services/index.ts";
import { buildModules } from "../../compile/module/index.ts";
import { describeBeside } from "../../compile/openapi/describe.ts";
import { declaredScopes, scopesIn } from "../../compile/openapi/scopes.ts";
import { displayPath } from "../../config/files.ts";
import type { Config } from "../../config/index.ts";
import { type Mention, mentions } from "../../config/references.ts";
import { suggest } from "../../config/suggest.ts";
import { type Diagnostic, DiagnosticError, UserError } from "../../core/diagnostic.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import { readPublicKey } from "../../http/auth/keys.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import { placesIn } from "../../sandbox/script/stack.ts";
import { silentLog } from "../../telemetry/log.ts";
import { hostCalls } from "./host-calls.ts";
import { type Project, sourcePosition } from "./project.ts";

/** Every guest that the settings name exists. A misspelt name would leave the real one without its limits. */
function namedGuests({ config, document, scripts, moduleNames }: Project): Diagnostic[] {
  function missing(kind: "module" | "script", existing: string[], others: Mention[]): Diagnostic[] {
    const section = `${kind}s` as const;
    const tables = Object.keys(config[section]).map((name) => ({ name, path: [section, name] }));
    const scheduled = config.schedules.flatMap(({ [kind]: name }, index) =>
      name ? { name, path: ["schedules", index, kind] } : [],
    );
    return [...tables, ...scheduled, ...others]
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
  return [
    ...missing("module", moduleNames, []),
    ...missing("script", scriptNames, mentions(config, ["events"], "scripts")),
  ];
}

/** Each TypeScript module would build, and declares scopes only if there is an `[auth]`. */
async function moduleSources({ config }: Project): Promise<Diagnostic[]> {
  const results = await buildModules({ modulesDir: config.server.modules, write: false });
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

/** A `<name>.openapi.json` beside a component can be read. */
async function descriptions({ components }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const { file } of components) {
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

async function tryOnScratchData(config: Config, services: Config["services"]): Promise<Diagnostic[]> {
  const data = await mkdtemp(join(tmpdir(), "mik-check-"));
  try {
    const opened = await openServices({ ...config, services, server: { ...config.server, data } }, silentLog());
    await opened.close();
    return [];
  } catch (error) {
    if (!(error instanceof DiagnosticError)) throw error;
    return error.diagnostics;
  } finally {
    await rm(data, { recursive: true, force: true });
  }
}

/** An embedded database's migrations apply to an empty one. A server's may be in a dialect that only it reads. */
async function migrations({ config }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const [name, service] of Object.entries(config.services)) {
    if (service.kind !== "database" || service.url || service.url_env) continue;
    faults.push(...(await tryOnScratchData(config, { [name]: service })));
  }
  return faults;
}

export const CHECKS = [namedGuests, moduleSources, loading, hostCalls, descriptions, scopes, migrations];
