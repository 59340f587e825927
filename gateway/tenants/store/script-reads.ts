import type { Compiled } from "../../compile/upload/script.ts";
import type { Database } from "../../store/index.ts";
import type { TenantRef } from "../names.ts";

export interface VersionRecord {
  /** No other version of any script has it, even one that got the same name and number after a deletion. */
  uid: string;
  name: string;
  version: number;
  createdMs: number;
  sizeBytes: number;
  /** The number of the script's version that serves. */
  serving: number;
}

const JOINED = `FROM mik_script_versions v JOIN mik_scripts s ON s.tenant_uid = v.tenant_uid AND s.name = v.name
  WHERE s.tenant_uid = $1`;
const RECORDS = `SELECT uid, v.name, v.version, created_ms AS "createdMs", size_bytes AS "sizeBytes",
  s.version AS serving ${JOINED}`;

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
