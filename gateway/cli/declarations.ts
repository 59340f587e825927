/** Writes mik-env.d.ts. A script tells its routes only when it runs, so those that may have any are started. */
import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import pLimit from "p-limit";
import { type Documents, writeDeclarations } from "../compile/module/declarations.ts";
import { describeGuests } from "../compile/openapi/describe.ts";
import type { OpenApiDocument } from "../compile/openapi/document.ts";
import { bundleScript } from "../compile/script/bundle.ts";
import { scriptName } from "../compile/script/source.ts";
import { parsePaths } from "../compile/syntax.ts";
import type { Config } from "../config/index.ts";
import { isFault } from "../core/fault.ts";
import type { Guests } from "../guests.ts";
import type { Entry } from "../invoke/catalog/entry.ts";
import type { Watched } from "../invoke/catalog/watch.ts";
import type { Version } from "../invoke/target.ts";
import type { ScriptCode } from "../sandbox/script/code.ts";

/** False if a bundle never uses `routes`, and uses `script` only as `script(handler)`. The bundler may number both. */
function mayHaveContract({ source }: ScriptCode): boolean {
  try {
    return parsePaths(source).some(({ node, parent }) => {
      const user = parent?.node;
      if (node.type !== "Identifier" || user?.type === "ImportSpecifier") return false;
      const isPlainCall = user?.type === "CallExpression" && user.callee === node && user.arguments.length === 1;
      if (isPlainCall && user.arguments[0]?.type !== "SpreadElement") return /^routes\d*$/.test(node.name);
      return /^(script|routes)\d*$/.test(node.name);
    });
  } catch {
    // What the parser cannot read, the sandbox may yet run.
    return true;
  }
}

/** Keeps the file in step with the scripts. It loads them apart from any gateway, so it never holds up their reload. */
export class DeclarationWriter implements Watched {
  readonly #config: Config;
  readonly #guests: Guests;
  readonly #oneAtATime = pLimit(1);
  readonly #described = new WeakMap<Version, OpenApiDocument | undefined>();
  #scripts: Documents | undefined;

  private constructor(config: Config, guests: Guests) {
    this.#config = config;
    this.#guests = guests;
  }

  static async open(config: Config): Promise<DeclarationWriter> {
    const { openOfflineGuests } = await import("./check/with-guests.ts");
    return new DeclarationWriter(config, await openOfflineGuests(config));
  }

  watchedDirs(): string[] {
    return this.#guests.scripts.watchedDirs();
  }

  /** Writes the file the first time, and when a script has come or gone, or its routes have changed. */
  async refresh(): Promise<void> {
    await this.#guests.scripts.refresh();
    const scripts: Documents = new Map();
    for (const entry of this.#guests.scripts.all()) scripts.set(entry.name, await this.#describe(entry));
    if (isDeepStrictEqual(scripts, this.#scripts)) return;
    this.#scripts = scripts;
    await this.write();
  }

  /** Writes the file with the modules as they are now, and the scripts as they were at the last refresh. */
  async write(): Promise<void> {
    if (this.#scripts) await this.#oneAtATime(() => writeDeclarations(this.#config, this.#scripts));
  }

  close(): Promise<void> {
    return this.#guests.close();
  }

  async #describe(entry: Entry): Promise<OpenApiDocument | undefined> {
    const version = await entry.open();
    if (isFault(version)) return undefined;
    if (!this.#described.has(version)) {
      const asked = mayHaveContract(version.guest.code as ScriptCode) ? [entry] : [];
      this.#described.set(version, (await describeGuests(asked, this.#guests.invoker))[0]?.document);
    }
    return this.#described.get(version);
  }
}

/** Writes the file once. No sandbox is started unless some script may have a contract. */
export async function declareProject(config: Config): Promise<void> {
  const dir = config.server.scripts;
  const scripts: Documents = new Map();
  const items = existsSync(dir) ? await readdir(dir, { withFileTypes: true }) : [];
  const contracts = items.map(async (item) => {
    const name = item.isDirectory() || item.name.startsWith(".") ? undefined : scriptName(item.name);
    if (!name) return false;
    scripts.set(name, undefined);
    // Reporting a script that does not bundle is the job of `mik check`.
    return bundleScript(join(dir, item.name)).then(
      ({ code }) => mayHaveContract(code),
      () => false,
    );
  });
  if (!(await Promise.all(contracts)).includes(true)) return void (await writeDeclarations(config, scripts));
  const writer = await DeclarationWriter.open(config);
  await writer.refresh().finally(() => writer.close());
}
