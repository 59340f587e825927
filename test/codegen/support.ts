import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { generate } from "#gateway/codegen/index";
import { readSchema } from "#gateway/codegen/language/index";
import { Faults, Source } from "#gateway/codegen/language/source";
import { listHandlers } from "#gateway/codegen/output/handlers";
import { openProject } from "#gateway/codegen/project";

/** What `mik codegen` does in `dir`, in this process. */
export async function codegen(dir) {
  return generate(await openProject(dir));
}

/** The schema of one file's text, with its `errors` and `warnings`. */
export function read(text, file = "schema.ro") {
  const faults = new Faults();
  const schema = readSchema([new Source(file, text)], [], faults);
  listHandlers(schema, faults);
  return { schema, ...faults };
}

export function save(dir, path, content) {
  mkdirSync(dirname(join(dir, path)), { recursive: true });
  writeFileSync(join(dir, path), content);
}

/** The text of each file in a project, by its path, apart from the schema's own and the gateway's data. */
export function snapshot(dir) {
  const paths = readdirSync(dir)
    .filter((name) => !/^(\.mik|schema|node_modules)$/.test(name))
    .flatMap((name) =>
      name.includes(".") ? name : readdirSync(join(dir, name), { recursive: true }).map((each) => join(name, each)),
    )
    .filter((path) => /\.\w+$/.test(path))
    .sort();
  return Object.fromEntries(paths.map((path) => [path.replaceAll("\\", "/"), readFileSync(join(dir, path), "utf8")]));
}
