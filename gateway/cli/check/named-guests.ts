import { displayPath } from "../../config/files.ts";
import { type Mention, mentions } from "../../config/references.ts";
import { suggest } from "../../config/suggest.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import type { Project } from "./project.ts";

/** Settings for a misspelt name apply to nothing, and leave the real module or script without its limits. */
export function namedGuests({ config, document, scripts, moduleNames }: Project): Diagnostic[] {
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
