/** Builds one TypeScript module into a component, unless that is current, and locates its faults. */
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { type Diagnostic, DiagnosticError } from "../../core/diagnostic.ts";
import { decodeText } from "../../core/text.ts";
import { mapStack, placesIn } from "../../sandbox/script/stack.ts";
import { describeSections, OPENAPI_SECTION } from "../openapi/describe.ts";
import type { OpenApiDocument } from "../openapi/document.ts";
import { toOpenApi } from "../openapi/from-description.ts";
import { ProcessPool } from "../process-pool.ts";
import { type Bundle, bundleModule } from "./bundle.ts";
import type { BuildOutput, BuildTask, TopLevelFault } from "./process.ts";
import { replaceFile } from "./replace-file.ts";
import { readSections, STREAMS_SECTION, withSections } from "./sections.ts";
import type { ModuleFiles } from "./sources.ts";

export interface BuildResult {
  name: string;
  /** With `write: false`, `built` means that the module would build. */
  status: "built" | "current" | "failed";
  /** The component's path. A failed build leaves what was there. */
  file: string;
  /** The user's files that went in; for a build that failed early, those that are known. */
  inputs: string[];
  diagnostics: Diagnostic[];
  /** Of the component, when there is an up-to-date one. */
  sizeBytes?: number;
  /** The entry file and the OpenAPI document of a module that builds. */
  declared?: { file: string; document: OpenApiDocument | undefined };
}

interface BuildSettings {
  modulesDir: string;
  toolchain: string;
  timezone: string;
  write: boolean;
  onBuilding(): void;
}

const STAMP_SECTION = "mik:build";
/** For what the dry run's own CPU limit misses. A build takes a second or two. */
const MAX_SECS = 120;

/** Native code cannot be interrupted, but a process can. So whatever the module's top level does, this resolves. */
async function runInProcess(task: BuildTask): Promise<BuildOutput> {
  const cwd = await mkdtemp(join(tmpdir(), "mik-build-"));
  const handler: [URL, string] = [new URL("./process.js", import.meta.url), "build"];
  const processes = new ProcessPool<BuildTask, BuildOutput>({ handler, maxSecs: MAX_SECS, cwd }, () => false);
  const outcome = await processes.run(() => task).finally(() => rm(cwd, { recursive: true, force: true }));
  if ("result" in outcome) return outcome.result;
  if (outcome.failure === "timeout")
    return { fault: { message: `The top level is still running after ${MAX_SECS} s` } };
  return { fault: { message: `The build's process ended with ${outcome.exit}. ${outcome.stderr}`.trim() } };
}

function stampOf({ code, sourceMap }: Bundle, toolchain: string): string {
  const hash = createHash("sha256").update(toolchain).update(code).update(sourceMap).digest("hex");
  return JSON.stringify({ version: 1, hash });
}

/** A fault in the user's files is a result, not a rejection. */
export async function buildModule({ name, entries }: ModuleFiles, settings: BuildSettings): Promise<BuildResult> {
  const file = join(settings.modulesDir, `${name}.wasm`);
  const root = dirname(settings.modulesDir);
  const [entry = "", duplicate] = entries;
  let inputs = entries;
  let document: OpenApiDocument | undefined;
  const result = (status: BuildResult["status"], component?: Uint8Array): BuildResult => ({
    name,
    status,
    file,
    inputs,
    diagnostics: [],
    declared: { file: entry, document },
    sizeBytes: component?.length,
  });
  const errorAt = (at: string, message: string, hint: string): DiagnosticError =>
    new DiagnosticError([{ file: at, line: 1, column: 1, message, hint }]);

  try {
    if (duplicate)
      throw errorAt(duplicate, `Both ${name}.ts and ${name}/index.ts make "${name}"`, "Rename one of them.");
    const bundle = await bundleModule(entry, root);
    inputs = bundle.inputs;
    const stamp = stampOf(bundle, settings.toolchain + settings.timezone);
    const existing = existsSync(file) ? await readFile(file) : undefined;
    const sections = existing && readSections(existing);
    if (sections?.[STAMP_SECTION] === stamp) {
      document = describeSections(file, sections).document;
      return result("current", existing);
    }
    if (sections && !(STAMP_SECTION in sections)) {
      throw errorAt(entry, `${basename(file)} was built by another tool, and would be lost`, "Rename or delete it.");
    }

    settings.onBuilding();
    const dryRun = await bundle.forDryRun();
    const componentCode = settings.write ? bundle.code : undefined;
    const output = await runInProcess({ dryRunCode: dryRun.code, componentCode, timezone: settings.timezone });
    if ("fault" in output)
      throw new DiagnosticError([
        await locateFault(output.fault, { entry, root, inputs, sourceMap: dryRun.sourceMap }),
      ]);
    document = toOpenApi(name, output.description);
    if (!output.component) return result("built");
    const component = withSections(output.component, {
      [STAMP_SECTION]: stamp,
      [OPENAPI_SECTION]: JSON.stringify(document),
      "mik:source-map": bundle.sourceMap,
      ...(output.streams && { [STREAMS_SECTION]: "1" }),
    });
    await replaceFile(file, component);
    return result("built", component);
  } catch (thrown) {
    if (!(thrown instanceof DiagnosticError)) throw thrown;
    inputs = [...new Set([...inputs, ...thrown.diagnostics.map((diagnostic) => diagnostic.file)])];
    return { ...result("failed"), diagnostics: thrown.diagnostics };
  }
}

const TOP_LEVEL_HINT = "This is the module's top level, which runs during the build.";

async function linesOf(file: string): Promise<string[]> {
  return decodeText(await readFile(file)).split(/\r\n?|\n/);
}

async function findRouteKey(key: string, files: string[]): Promise<Omit<Diagnostic, "message"> | undefined> {
  for (const file of files) {
    for (const [index, lineText] of (await linesOf(file)).entries()) {
      const column = Math.max(lineText.indexOf(`"${key}":`), lineText.indexOf(`'${key}':`)) + 1;
      if (column > 0) return { file, line: index + 1, column, lineText };
    }
  }
  return undefined;
}

/** Points at the route's key, or else at the innermost frame in the user's own files. */
async function locateFault(
  { message, stack = "", routeKey }: TopLevelFault,
  { entry, root, inputs, sourceMap }: { entry: string; root: string; inputs: string[]; sourceMap: string },
): Promise<Diagnostic> {
  const own = inputs.filter((input) => !/[\\/]node_modules[\\/]/.test(input));
  const place = routeKey === undefined ? undefined : await findRouteKey(routeKey, [entry, ...own]);
  if (place) return { ...place, message, hint: 'Give each route its own key, written like "GET /users/{id}".' };

  for (const { file: source, line, column } of placesIn(mapStack(stack, sourceMap))) {
    const file = resolve(root, source);
    if (!own.includes(file)) continue;
    const lineText = (await linesOf(file))[line - 1];
    return { file, line, column, lineText, message, hint: TOP_LEVEL_HINT };
  }
  return { file: entry, line: 1, column: 1, message, hint: TOP_LEVEL_HINT };
}
