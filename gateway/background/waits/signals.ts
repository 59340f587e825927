/**
 * A signal is a row until one wait takes it, in the write that stores that wait's result. So none is lost, or taken twice.
 * A signal is offered only after it is stored, and a wait looks for one only after it is open: one of them sees the other.
 */
import type { Config } from "../../config/index.ts";
import { type Fault, overloaded } from "../../core/fault.ts";
import type { Owner } from "../../invoke/target.ts";
import { type Database, placeholders, type Statement } from "../../store/index.ts";
import { newId } from "../ids.ts";
import type { EngineParts } from "../parts.ts";
import { DAY_MS, deleteRows } from "../store/queries.ts";
import { PLATFORM_TABLES, type Tables, TENANT_TABLES } from "../store/run.ts";
import { hashKey, IS_OPEN, wakeRun } from "./store.ts";

const MAX_UNCLAIMED_BYTES = 64 * 2 ** 20;
const OFFERED_AT_ONCE = 100;
/** A run that was woken for a signal may end its wait in another way. The next is then woken after this long. */
const OFFER_AGAIN_MS = 2000;

const OFFER_AT = "UPDATE mik_signals SET offer_at = $2 WHERE id = $1";

export interface Signal {
  key: string;
  /** As JSON. */
  payload: string;
  /** The tenant whose key it is. Undefined for the platform's. */
  owner?: Owner | undefined;
}

const NOT_KEPT: Fault = {
  code: "FORBIDDEN",
  detail:
    "No run waits for the key, and signals are kept only for a tenant that may have schedules (max_schedules) or subscribe to events.",
};

function tablesOfOwner(owner: string): Tables {
  return owner === "" ? PLATFORM_TABLES : TENANT_TABLES;
}

/** A tenant that was granted no background work stores nothing by signalling. */
function mayKeep({ events }: Config, { owner }: Signal): boolean {
  return !owner || owner.settings.maxSchedules > 0 || Object.values(events).some(({ tenants }) => tenants);
}

/** The reason for the refusal "full". */
export function noRoomFor(config: Config, signal: Signal): Fault {
  if (!mayKeep(config, signal)) return NOT_KEPT;
  const bounds = `${config.runs.max_signals} (max_signals), or ${MAX_UNCLAIMED_BYTES / 2 ** 20} MB`;
  return overloaded(`No run waits for the key, and the signals that are kept already come to ${bounds}.`);
}

/** The precondition that a signal has room. One that a run waits for always has, so that stray ones cannot keep it out. */
export function roomFor(config: Config, signal: Signal, time: number): Statement<"full"> {
  const owner = signal.owner?.uid ?? "";
  const sql = `SELECT 1 WHERE (SELECT count(*) FROM mik_signals WHERE key = $1 AND expires_at > $3)
      < (SELECT count(*) FROM ${tablesOfOwner(owner).waits} WHERE key = $1 AND ${IS_OPEN})
    OR (SELECT count(*) < $4 AND coalesce(sum(bytes), 0) <= $5 FROM mik_signals WHERE owner = $2 AND expires_at > $3)`;
  const maxSignals = mayKeep(config, signal) ? config.runs.max_signals : 0;
  const maxBytes = MAX_UNCLAIMED_BYTES - Buffer.byteLength(signal.payload);
  return { sql, values: [hashKey(owner, signal.key), owner, time, maxSignals, maxBytes], orElse: "full" };
}

export function insertSignal({ runs }: Config, { key, payload, owner }: Signal, time: number): Statement {
  const uid = owner?.uid ?? "";
  const expiresAt = Math.ceil(time + runs.keep_signals_days * DAY_MS);
  return {
    sql: "INSERT INTO mik_signals VALUES ($1, $2, $3, $4, $4, $5, $6, $7)",
    values: [newId(), uid, hashKey(uid, key), time, expiresAt, Buffer.byteLength(payload), payload],
  };
}

/** Resolves once it is stored. */
export async function sendSignal(parts: EngineParts, signal: Signal): Promise<Fault | undefined> {
  const { config, database, readClock, waker } = parts;
  const time = await readClock();
  const written = await database.write([roomFor(config, signal, time), insertSignal(config, signal, time)]);
  if (written === "full") return noRoomFor(config, signal);
  waker.nudge();
  return undefined;
}

/** Stores a signal from an outbox, whose room was checked before its commit. A repeat of the row's `id` adds none. */
export async function relaySignal(parts: EngineParts, signal: Signal, id: string): Promise<void> {
  const { config, database, readClock, waker } = parts;
  const time = await readClock();
  const sql = "INSERT INTO mik_relayed_signals VALUES ($1, $2) ON CONFLICT DO NOTHING";
  const first = { sql, values: [id, Math.ceil(time + Math.max(config.runs.keep_days, 1) * DAY_MS)], orElse: "repeat" };
  await database.write<string>([first, insertSignal(config, signal, time)]);
  waker.nudge();
}

export interface StoredSignal {
  id: string;
  key: string;
  sent_at: number;
  payload: string;
}

/** The oldest signal whose hashed key is among `keys`. */
export async function firstSignal(database: Database, keys: string[], time: number): Promise<StoredSignal | undefined> {
  if (keys.length === 0) return undefined;
  const first = `SELECT id FROM mik_signals WHERE expires_at > $1 AND key IN (${placeholders(keys.length, 2)})
    ORDER BY sent_at, id LIMIT 1`;
  const sql = `SELECT id, key, sent_at, payload FROM mik_signals WHERE id = (${first})`;
  return (await database.read<StoredSignal>(sql, [time, ...keys]))[0];
}

/** For each signal that has not been taken, wakes one of the runs that have waited longest. A queued run looks by itself. */
export async function offerSignals(database: Database, time: number): Promise<void> {
  const due = await database.read<{ id: string; owner: string; key: string }>(
    `SELECT id, owner, key FROM mik_signals WHERE offer_at <= $1 ORDER BY offer_at LIMIT ${OFFERED_AT_ONCE}`,
    [time],
  );
  const waiters = new Map<string, Tables>();
  const awaited = new Set<string>();
  async function findWaiters([key, owner]: [string, string]): Promise<void> {
    const tables = tablesOfOwner(owner);
    const sql = `SELECT run FROM ${tables.waits} WHERE key = $1 AND ${IS_OPEN}
      AND (SELECT status FROM ${tables.runs} WHERE id = run) IN ('waiting', 'running')
      ORDER BY began_at LIMIT (SELECT count(*) FROM mik_signals WHERE key = $1 AND expires_at > $2)`;
    for (const { run } of await database.read<{ run: string }>(sql, [key, time])) {
      waiters.set(run, tables);
      awaited.add(key);
    }
  }
  await Promise.all([...new Map(due.map(({ key, owner }) => [key, owner]))].map(findWaiters));
  // Neither may deadlock with another gateway: signals are changed in one order, and each run in a write of its own.
  const offerAgain = due
    .toSorted((a, b) => (a.id < b.id ? -1 : 1))
    .map(({ id, key }) => ({ sql: OFFER_AT, values: [id, awaited.has(key) ? time + OFFER_AGAIN_MS : null] }));
  const writes = [...[...waiters].map(([id, tables]) => [wakeRun(tables, id)]), offerAgain];
  await Promise.all(writes.map((statements) => database.write(statements)));
}

export async function forgetOldSignals(database: Database, time: number): Promise<void> {
  for (const table of ["mik_signals", "mik_relayed_signals"]) {
    await deleteRows(database, table, "expires_at <= $1", [time]);
  }
}
