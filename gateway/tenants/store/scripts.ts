import { randomUUID } from "node:crypto";
import type { Compiled } from "../../compile/upload/script.ts";
import type { TenantRef } from "../../invoke/target.ts";
import type { Database, Statement } from "../../store/index.ts";
import { recordChange } from "./changes.ts";
import { isAlive } from "./tenants.ts";

export interface VersionRecord {
  /** No other version of any script has it, even one that got the same name and number after a deletion. */
  uid: string;
  name: string;
  version: number;
  createdMs: number;
  sizeBytes: number;
  /** The number of the script's version that serves. */
  serving: number;
  /** The number of the version that takes `weight` percent of the calls, if there is one. */
  canary: number | null;
  weight: number;
  isPublic: 0 | 1;
  /** The names of those that the script subscribes to, as JSON. */
  events: string;
  cron: string | null;
  timezone: string;
  /** When `cron` fires next. */
  dueMs: number | null;
}

/** What a tenant says about a script, whichever version serves. */
export interface ScriptSettings {
  /** Undefined leaves it as it is. */
  isPublic: boolean | undefined;
  events: string[];
  cron: string | null;
  timezone: string;
  dueMs: number | null;
}

const JOINED = `FROM mik_script_versions v JOIN mik_scripts s ON s.tenant_uid = v.tenant_uid AND s.name = v.name
  WHERE s.tenant_uid = $1`;
const RECORDS = `SELECT uid, v.name, v.version, created_ms AS "createdMs", size_bytes AS "sizeBytes",
  s.version AS serving, canary, weight, is_public AS "isPublic", events, cron, timezone, due_ms AS "dueMs" ${JOINED}`;

/** Keeps a leading U+FEFF, which is then part of the text. */
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Reads of tenants' scripts and their versions. */
export class ScriptReads {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** The version that serves of each script, by name. */
  list({ uid }: TenantRef): Promise<VersionRecord[]> {
    return this.#database.read(`${RECORDS} AND v.version = s.version ORDER BY v.name`, [uid]);
  }

  /** The same, with the canaries. */
  active({ uid }: TenantRef): Promise<VersionRecord[]> {
    return this.#database.read(`${RECORDS} AND v.version IN (s.version, s.canary) ORDER BY v.name`, [uid]);
  }

  /** Newest first. */
  versions({ uid }: TenantRef, name: string): Promise<VersionRecord[]> {
    return this.#database.read(`${RECORDS} AND s.name = $2 ORDER BY v.version DESC`, [uid, name]);
  }

  async source(versionUid: string): Promise<string | undefined> {
    const row = await this.#version<{ source: Uint8Array }>("source", versionUid);
    return row && decoder.decode(row.source);
  }

  async compiled(versionUid: string): Promise<Compiled | undefined> {
    type Stored = Omit<Compiled, "code"> & { code: Uint8Array };
    const row = await this.#version<Stored>('compiler, code, source_map AS "sourceMap"', versionUid);
    return row && { ...row, code: decoder.decode(row.code) };
  }

  async description(versionUid: string): Promise<string> {
    return (await this.#version<{ description: string }>("description", versionUid))?.description ?? "";
  }

  async #version<Shape>(columns: string, uid: string): Promise<Shape | undefined> {
    return (await this.#database.read<Shape>(`SELECT ${columns} FROM mik_script_versions WHERE uid = $1`, [uid]))[0];
  }
}

export const KEPT_VERSIONS = 20;

/** A write's precondition on the script's live version. If it fails, the write is refused as `changed`. */
export type Expectation = "anything" | "absent" | "present" | { versions: number[] };

export interface Upload extends Compiled {
  source: string;
  /** What the script declares about itself, as JSON; empty for nothing. */
  description: string;
}

export type Refusal =
  | "no-tenant"
  | "no-script"
  | "no-version"
  | "no-canary"
  | "nothing-live"
  | "changed"
  | "too-many"
  | "too-many-schedules";

const SCRIPT = "tenant_uid = $1 AND name = $2";
const LATEST = `(SELECT coalesce(max(version), 0) FROM mik_script_versions WHERE ${SCRIPT})`;
const SERVING = `SELECT version FROM mik_scripts WHERE ${SCRIPT}`;
const END_CANARY = "canary = NULL, weight = 0";

function markLive(values: string[]): Statement {
  return {
    sql: `UPDATE mik_script_versions SET was_live = 1 WHERE ${SCRIPT} AND version = (${SERVING}) AND was_live = 0`,
    values,
  };
}

function conditions(expected: Expectation, values: string[]): Statement<"changed">[] {
  if (expected === "anything") return [];
  if (expected === "absent") return [{ sql: `SELECT 1 WHERE NOT EXISTS (${SERVING})`, values, orElse: "changed" }];
  const among = expected === "present" ? "" : ` AND version IN (${[0, ...expected.versions]})`;
  return [{ sql: SERVING + among, values, orElse: "changed" }];
}

/** Writes to tenants' scripts. Each is one transaction, whose preconditions hold until it commits. */
export class ScriptWrites {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /**
   * Adds a version, and drops the oldest beyond `KEPT_VERSIONS`. It replaces any canary, and with a `weight` it is one.
   * Without, it takes all the calls.
   */
  put(
    tenant: TenantRef,
    name: string,
    upload: Upload,
    maxScripts: number,
    expected: Expectation,
    { weight, isPublic }: { weight?: number; isPublic?: boolean } = {},
  ): Promise<number | Refusal> {
    const values = [tenant.uid, name];
    const source = Buffer.from(upload.source);
    const { compiler, description, code, sourceMap } = upload;
    const columns = [Date.now(), source.length, compiler, description, Buffer.from(code), sourceMap, source];
    const asLive = `INSERT INTO mik_scripts (tenant_uid, name, version) VALUES ($1, $2, ${LATEST})
      ON CONFLICT (tenant_uid, name) DO UPDATE SET version = excluded.version, ${END_CANARY} RETURNING version`;
    const asCanary = `UPDATE mik_scripts SET canary = ${LATEST}, weight = $3 WHERE ${SCRIPT} RETURNING canary AS version`;
    return this.#change(tenant, name, expected, [
      {
        sql: `SELECT 1 WHERE EXISTS (${SERVING}) OR (SELECT count(*) FROM mik_scripts WHERE tenant_uid = $1) < $3`,
        values: [...values, maxScripts],
        orElse: "too-many",
      },
      {
        sql: `INSERT INTO mik_script_versions VALUES ($3, $1, $2, ${LATEST} + 1, $4, $5, $6, $7, $8, $9, $10, $11)`,
        values: [...values, randomUUID(), ...columns, Number(weight === undefined)],
      },
      weight === undefined
        ? { sql: asLive, values }
        : { sql: asCanary, values: [...values, weight], orElse: "nothing-live" },
      ...(isPublic === undefined
        ? []
        : [{ sql: `UPDATE mik_scripts SET is_public = $3 WHERE ${SCRIPT}`, values: [...values, Number(isPublic)] }]),
      {
        sql: `DELETE FROM mik_script_versions
          WHERE ${SCRIPT} AND version <= ${LATEST} - ${KEPT_VERSIONS} AND version <> (${SERVING})`,
        values,
      },
    ]);
  }

  /** Gives the canary all the calls, or else `weight` percent of them. */
  promote(
    tenant: TenantRef,
    name: string,
    weight: number | undefined,
    expected: Expectation,
  ): Promise<number | Refusal> {
    const values = [tenant.uid, name];
    const change = weight === undefined ? `version = canary, ${END_CANARY}` : "weight = $3";
    return this.#change(tenant, name, expected, [
      { sql: SERVING, values, orElse: "no-script" },
      {
        sql: `UPDATE mik_scripts SET ${change} WHERE ${SCRIPT} AND canary IS NOT NULL
          RETURNING coalesce(canary, version) AS version`,
        values: weight === undefined ? values : [...values, weight],
        orElse: "no-canary",
      },
      markLive(values),
    ]);
  }

  /** Gives a kept version all the calls: by default the live one if it has a canary, or else the one that was live before. */
  rollBack(
    tenant: TenantRef,
    name: string,
    version: number | undefined,
    expected: Expectation,
  ): Promise<number | Refusal> {
    const values = [tenant.uid, name];
    const limit = `SELECT CASE WHEN canary IS NULL THEN version - 1 ELSE version END FROM mik_scripts WHERE ${SCRIPT}`;
    const wanted = version === undefined ? `version <= (${limit}) AND was_live = 1` : "version = $3";
    const kept = `(SELECT max(version) FROM mik_script_versions WHERE ${SCRIPT} AND ${wanted})`;
    return this.#change(tenant, name, expected, [
      { sql: SERVING, values, orElse: "no-script" },
      {
        sql: `UPDATE mik_scripts SET version = ${kept}, ${END_CANARY} WHERE ${SCRIPT} AND ${kept} IS NOT NULL
          RETURNING version`,
        values: version === undefined ? values : [...values, version],
        orElse: "no-version",
      },
      markLive(values),
    ]);
  }

  /** A schedule that stays the same keeps its next time, which may be due already. */
  configure(
    tenant: TenantRef,
    name: string,
    settings: ScriptSettings,
    maxSchedules: number,
  ): Promise<number | Refusal> {
    const values = [tenant.uid, name];
    const { isPublic, events, cron, timezone, dueMs } = settings;
    const others = "SELECT count(*) FROM mik_scripts WHERE tenant_uid = $1 AND name <> $2 AND cron IS NOT NULL";
    const hasRoom: Statement<Refusal> = {
      sql: `SELECT 1 WHERE (${others}) < $3`,
      values: [...values, maxSchedules],
      orElse: "too-many-schedules",
    };
    return this.#change(tenant, name, "anything", [
      {
        sql: `UPDATE mik_scripts SET is_public = coalesce($3, is_public), events = $4, cron = $5, timezone = $6,
          due_ms = CASE WHEN cron = $5 AND timezone = $6 THEN due_ms ELSE $7 END WHERE ${SCRIPT} RETURNING version`,
        values: [
          ...values,
          isPublic === undefined ? null : Number(isPublic),
          JSON.stringify(events),
          cron,
          timezone,
          dueMs,
        ],
        orElse: "no-script",
      },
      ...(cron === null ? [] : [hasRoom]),
    ]);
  }

  /** Removes it with all its versions. */
  delete(tenant: TenantRef, name: string, expected: Expectation): Promise<number | Refusal> {
    const values = [tenant.uid, name];
    return this.#change(tenant, name, expected, [
      { sql: `DELETE FROM mik_script_versions WHERE ${SCRIPT}`, values },
      { sql: `DELETE FROM mik_scripts WHERE ${SCRIPT} RETURNING version`, values, orElse: "no-script" },
    ]);
  }

  /** Replaces the compiled form of a version, which changes nothing about what it does. */
  async recompiled(versionUid: string, { compiler, code, sourceMap }: Compiled): Promise<void> {
    const sql = "UPDATE mik_script_versions SET compiler = $2, code = $3, source_map = $4 WHERE uid = $1";
    await this.#database.write([{ sql, values: [versionUid, compiler, Buffer.from(code), sourceMap] }]);
  }

  /** Runs `statements` as one logged change, under the preconditions. Gives the last `version` that they return. */
  async #change(
    tenant: TenantRef,
    name: string,
    expected: Expectation,
    statements: Statement<Refusal>[],
  ): Promise<number | Refusal> {
    const checks = [isAlive(tenant), ...conditions(expected, [tenant.uid, name])];
    const result = await this.#database.write<Refusal>([...recordChange(tenant.id), ...checks, ...statements]);
    return typeof result === "string" ? result : Number(result.flat().findLast((row) => "version" in row)?.version);
  }
}
