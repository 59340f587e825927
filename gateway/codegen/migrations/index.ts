/** Writes the migration that brings a database in line with the models. */
import { join } from "node:path";
import { compareMigrations, listMigrations } from "../../capabilities/database/migration-files.ts";
import { displayPath } from "../../config/files.ts";
import { suggest } from "../../config/suggest.ts";
import { type Diagnostic, DiagnosticError, UserError } from "../../core/diagnostic.ts";
import type { Schema } from "../language/schema.ts";
import { Faults } from "../language/source.ts";
import { writeFiles } from "../output/index.ts";
import type { Project } from "../project.ts";
import { findChanges, findRefusals, isEmpty, without } from "./changes.ts";
import { columnsOf } from "./columns.ts";
import { formatRecord, readRecords } from "./record.ts";
import { toStatements } from "./sql.ts";

const DIALECTS = ["sqlite", "postgres"] as const;
const BY_HAND = "make this change in a migration of your own, and then record it with --manual";

export interface MigrationOptions {
  name: string;
  /** By default, the project's only one. */
  database?: string | undefined;
  /** The user's own migrations have made the changes that are refused, or before the first record all the tables. */
  manual?: boolean | undefined;
}

function chooseDatabase({ databases }: Project, wanted: string | undefined): string {
  const chosen = wanted ?? (databases.length === 1 ? databases[0] : undefined);
  if (chosen !== undefined && databases.includes(chosen)) return chosen;
  if (databases.length === 0)
    throw new UserError('mik.toml has no database. Add [services.db] with kind = "database".');
  if (wanted === undefined) throw new UserError(`Name one of the databases with --database: ${databases.join(", ")}`);
  throw new UserError(`There is no database named "${wanted}": ${suggest(wanted, databases)}`);
}

/** `name`, after a number that puts it last. */
async function numbered(dir: string, name: string): Promise<string> {
  const last = (await listMigrations(dir)).at(-1)?.name ?? "0";
  const digits = /^\d*/.exec(last)?.[0] ?? "";
  const next = `${String(BigInt(digits) + 1n).padStart(Math.max(4, digits.length), "0")}-${name}`;
  if (compareMigrations(last, next) < 0) return next;
  throw new UserError(
    `${next} would be applied before ${last}. The names in ${displayPath(dir)} must begin with numbers.`,
  );
}

/** Gives the files, of which there are none if nothing has changed. Writes nothing if any change would lose data. */
export async function writeMigration(schema: Schema, project: Project, options: MigrationOptions): Promise<string[]> {
  const folder = join("migrations", chooseDatabase(project, options.database));
  const dir = join(project.root, folder);
  const faults = new Faults();
  const { columns, places } = columnsOf(schema, faults);
  if (faults.errors.length > 0) throw new DiagnosticError(faults.errors);
  const recorded = await readRecords(dir);
  const changes = findChanges(recorded ?? new Map(), columns);
  if (isEmpty(changes)) return [];

  const refusals = findRefusals(changes, columns);
  for (const { key, message, hint = BY_HAND } of options.manual ? [] : refusals) {
    const place = places.get(key) ?? schema.shapes.get(key.split(".")[0] as string)?.place;
    if (place) faults.error(place, message, hint);
    else faults.errors.push({ file: displayPath(dir), message, hint });
  }
  if (faults.errors.length > 0) throw new DiagnosticError(faults.errors);

  const name = join(folder, await numbered(dir, options.name));
  const text = (statements: string[]): string =>
    `${[...statements.map((each) => `${each};`), formatRecord(changes)].join("\n\n")}\n`;
  const toMake = without(
    changes,
    refusals.map(({ key }) => key),
  );
  const files: [string, string][] =
    isEmpty(toMake) || (options.manual && !recorded)
      ? [[`${name}.sql`, text([])]]
      : DIALECTS.map((dialect) => [`${name}.${dialect}.sql`, text(toStatements(toMake, dialect))]);
  writeFiles(project.root, new Map(files), "wx");
  return files.map(([path]) => join(project.root, path));
}

/** Warnings for each database whose migrations were generated: models that cannot be tables, or that have changed since. */
export async function findUnmigrated(schema: Schema, { root, databases }: Project): Promise<Diagnostic[]> {
  const warnings: Diagnostic[] = [];
  for (const database of databases) {
    const dir = join(root, "migrations", database);
    const recorded = await readRecords(dir);
    if (!recorded) continue;
    const faults = new Faults();
    const isCurrent = isEmpty(findChanges(recorded, columnsOf(schema, faults).columns));
    warnings.push(...faults.errors);
    if (isCurrent) continue;
    const hint = `run mik codegen --migration${databases.length > 1 ? ` --database ${database}` : ""}`;
    warnings.push({ file: displayPath(dir), message: "the models have changed since the last migration", hint });
  }
  return warnings;
}
