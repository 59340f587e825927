import { createHmac, randomBytes, randomUUID, timingSafeEqual } from "node:crypto";
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import Sqlite from "libsql";
import type { WireSummary } from "../../../sdk/capabilities/storage.ts";
import type { Definition } from "../services/messages.ts";
import type { AskContext, HostObject } from "../services/service.ts";
import { checkSize, type Download, ownerOf, type StorageBackend, spaceOf, toUrlPath } from "./backend.ts";
import { DiskShares, type Usage } from "./disk-shares.ts";

const FORMAT = 1;
const BUSY_TIMEOUT_MS = 5000;

const SCHEMA = `
  PRAGMA journal_mode = WAL;
  BEGIN IMMEDIATE;
  CREATE TABLE IF NOT EXISTS objects (
    key TEXT PRIMARY KEY, file TEXT NOT NULL, contentType TEXT NOT NULL, sizeBytes INT NOT NULL, modifiedAt INT NOT NULL
  ) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS signing_keys (version INTEGER PRIMARY KEY, secret TEXT NOT NULL);
  PRAGMA user_version = ${FORMAT};
  COMMIT;`;

interface IndexEntry extends WireSummary {
  /** The name of the file that holds the body. */
  file: string;
  contentType: string;
}

/** Which file holds each object of an embedded store. Keys never become paths, so any two can stand side by side. */
class FolderIndex {
  /** Signs the store's links, which therefore outlast a restart. */
  readonly signingKey: string;
  readonly #db: Sqlite.Database;
  readonly #statements = new Map<string, Sqlite.Statement>();

  constructor(path: string) {
    this.#db = new Sqlite(path, { timeout: BUSY_TIMEOUT_MS });
    const [{ user_version: format }] = this.#all("PRAGMA user_version") as [{ user_version: number }];
    if (format > FORMAT) throw new Error(`${path} was written by a newer version of mik`);
    this.#db.exec(SCHEMA);
    this.#all("INSERT OR IGNORE INTO signing_keys VALUES (1, ?)", randomBytes(32).toString("hex"));
    const [{ secret }] = this.#all("SELECT secret FROM signing_keys WHERE version = 1") as [{ secret: string }];
    this.signingKey = secret;
  }

  find(key: string): IndexEntry | undefined {
    return this.#all("SELECT * FROM objects WHERE key = ?", key)[0] as IndexEntry | undefined;
  }

  /** Gives the entry that it replaced. */
  put({ key, file, contentType, sizeBytes, modifiedAt }: IndexEntry): IndexEntry | undefined {
    // In one transaction, or a body that another gateway puts in between would be left with no entry.
    const replace = this.#db.transaction(() => {
      const replaced = this.find(key);
      this.#all("REPLACE INTO objects VALUES (?, ?, ?, ?, ?)", key, file, contentType, sizeBytes, modifiedAt);
      return replaced;
    });
    return replace.immediate();
  }

  remove(key: string): IndexEntry | undefined {
    return this.#all("DELETE FROM objects WHERE key = ? RETURNING *", key)[0] as IndexEntry | undefined;
  }

  list(prefix: string, after: string, limit: number): WireSummary[] {
    // No UTF-8 has the byte FF, so that bound follows every key with the prefix.
    const sql = `SELECT key, sizeBytes, modifiedAt FROM objects
      WHERE key >= max(?1, ?2) AND key <> ?2 AND key < ?1 || x'ff' ORDER BY key LIMIT ?3`;
    return this.#all(sql, prefix, after, limit) as WireSummary[];
  }

  usage(prefix: string): Usage {
    const sql = `SELECT count(*) AS files, total(sizeBytes) AS bytes FROM objects WHERE key >= ?1 AND key < ?1 || x'ff'`;
    return this.#all(sql, prefix)[0] as Usage;
  }

  close(): void {
    this.#db.close();
  }

  #all(sql: string, ...params: (string | number)[]): unknown[] {
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql);
    this.#statements.set(sql, statement);
    return statement.all(params);
  }
}

/** The embedded store. A body is on disk, in a new file, before the index names it, so no reader sees half of one. */
export class FolderStore implements StorageBackend {
  readonly #definition: Definition;
  readonly #shares: DiskShares;
  #index!: FolderIndex;

  constructor(definition: Definition) {
    this.#definition = definition;
    this.#shares = new DiskShares(definition.dataDir, (tenant) => this.#index.usage(spaceOf(tenant)));
  }

  async prepare(): Promise<void> {
    await mkdir(this.#definition.dataDir, { recursive: true, mode: 0o700 });
    try {
      this.#index = new FolderIndex(join(this.#definition.dataDir, "index.sqlite"));
    } catch (error) {
      // Of two gateways that switch a new file to WAL at once, one gets this without waiting.
      if ((error as { code?: string }).code !== "SQLITE_BUSY") throw error;
      await delay(20).then(() => this.prepare());
    }
  }

  async check(): Promise<void> {}

  async close(): Promise<void> {
    this.#index?.close();
  }

  async put({ tenant }: AskContext, key: string, body: Uint8Array, contentType: string): Promise<void> {
    if (tenant !== null) await this.#shares.take(tenant, body.length);
    const entry = { key, file: randomUUID(), contentType, sizeBytes: body.length, modifiedAt: Date.now() };
    let unused: IndexEntry | undefined = entry;
    try {
      await mkdir(dirname(this.#pathOf(entry)), { recursive: true });
      await writeFile(this.#pathOf(entry), body, { flush: true });
      unused = this.#index.put(entry);
    } finally {
      await this.#discard(unused);
    }
  }

  async get(ask: AskContext, key: string): Promise<HostObject | undefined> {
    const entry = this.#index.find(key);
    if (!entry) return undefined;
    const { file, contentType, ...summary } = entry;
    checkSize(summary.sizeBytes, this.#definition.maxObjectBytes);
    try {
      return { summary, contentType, body: await readFile(this.#pathOf(entry)) };
    } catch (error) {
      const wasReplaced = this.#index.find(key)?.file !== file;
      if (wasReplaced) return this.get(ask, key);
      throw error;
    }
  }

  async list(_: AskContext, prefix: string, after: string, limit: number): Promise<WireSummary[]> {
    return this.#index.list(prefix, after, limit);
  }

  delete(_: AskContext, key: string): Promise<void> {
    return this.#discard(this.#index.remove(key));
  }

  async presign({ origin }: AskContext, key: string, seconds: number): Promise<string> {
    const expires = String(Math.ceil(Date.now() / 1000) + seconds);
    const path = `/storage/${this.#definition.name}/${toUrlPath(key)}`;
    return `${origin.replace(/\/$/, "")}${path}?expires=${expires}&signature=${this.#sign(key, expires)}`;
  }

  redeem(key: string, expires: string, signature: string): Download {
    const given = Buffer.from(signature);
    const expected = Buffer.from(this.#sign(key, expires));
    const isSigned = given.length === expected.length && timingSafeEqual(given, expected);
    if (!isSigned || Number(expires) * 1000 <= Date.now()) return "refused";
    const entry = this.#index.find(key);
    return entry ? { ...entry, file: this.#pathOf(entry) } : "absent";
  }

  #sign(key: string, expires: string): string {
    const signed = JSON.stringify([key, expires]);
    return `v1.${createHmac("sha256", this.#index.signingKey).update(signed).digest("base64url")}`;
  }

  #pathOf({ file }: IndexEntry): string {
    return join(this.#definition.dataDir, "objects", file.slice(0, 2), file);
  }

  async #discard(entry: IndexEntry | undefined): Promise<void> {
    if (!entry) return;
    const tenant = ownerOf(entry.key);
    if (tenant !== null) this.#shares.release(tenant, entry.sizeBytes);
    await rm(this.#pathOf(entry), { force: true });
  }
}
