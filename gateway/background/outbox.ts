import { ServiceError } from "../../sdk/data/service.ts";
import { endOf, type When } from "../../sdk/runtime/duration.ts";
import type { Emission } from "../capabilities/events/index.ts";
import type { ServiceDatabase } from "../capabilities/services/databases.ts";
import { UserError } from "../core/diagnostic.ts";
import { isFault } from "../core/fault.ts";
import { within } from "../core/teardown.ts";
import type { Invocation } from "../invoke/invocation.ts";
import type { TenantRef } from "../invoke/target.ts";
import { placeholders, StoreError } from "../store/database.ts";
import type { Engine } from "./engine.ts";
import { type Parent, runsOfEvent } from "./events.ts";
import { firstIdAt, newId } from "./ids.ts";
import { type GatewayParts, scopeOf } from "./parts.ts";
import { type RunningRoutine, startRoutine, throttledErrorLog } from "./routine.ts";
import type { RunOwner } from "./tenants/link.ts";
import { relaySignal, type Signal } from "./waits/signals.ts";

/** The values of a row's `format`. A row with any other is left for a gateway that can read it. */
const FORMATS = { plain: "1", withAudience: "2", withOptions: "3" };
const PAGE = 500;

const CREATE = `CREATE TABLE IF NOT EXISTS mik_outbox (
  id TEXT PRIMARY KEY, service TEXT NOT NULL, format TEXT NOT NULL, letter TEXT NOT NULL)`;
const FIND_TABLE = {
  sqlite: "SELECT 1 FROM sqlite_schema WHERE name = 'mik_outbox'",
  postgres: "SELECT 1 WHERE to_regclass('mik_outbox') IS NOT NULL",
};
/** In PostgreSQL, two transactions that make the same table collide. The number spells "miko". */
const CREATION_LOCK = "SELECT 1 FROM pg_advisory_xact_lock(1835625327)";

/** An event or a signal that waits in a module's database. */
interface OutboxEvent extends Pick<Emission, "event" | "payload"> {
  /** Sorts by age. */
  id: string;
  parent?: Parent;
  /** The tenant on whose call it was emitted. */
  tenant?: string;
  /** The tenant whose subscribers it also starts. */
  audience?: TenantRef;
  /** What `emit` was given. A delay is stored as the time at which it is over. */
  options?: { id?: string; delay?: When };
  /** `event` is then the signal's key, and `audience` the tenant whose key it is. */
  isSignal?: true;
}

function formatOf({ audience, options, isSignal }: OutboxEvent): string {
  if (options || isSignal) return FORMATS.withOptions;
  return audience ? FORMATS.withAudience : FORMATS.plain;
}

/** The table `mik_outbox` of one service. The first transaction that emits makes it. */
class OutboxTable {
  /** Rows whose runs are stored. They are removed together, so that a commit does not cost a second one. */
  readonly delivered: string[] = [];
  readonly #database: ServiceDatabase;
  /** Learnt outside transactions only, since one that made the table may yet roll back. */
  #exists = false;

  constructor(database: ServiceDatabase) {
    this.#database = database;
  }

  async insert({ name, dialect, query }: ServiceDatabase, event: OutboxEvent): Promise<void> {
    // Looking first spares the right to make tables, where an operator has made this one.
    if (!this.#exists && (await query(FIND_TABLE[dialect])).length === 0) {
      if (dialect === "postgres") await query(CREATION_LOCK);
      await query(CREATE);
    }
    await query(
      "INSERT INTO mik_outbox VALUES ($1, $2, $3, $4)",
      event.id,
      name,
      formatOf(event),
      JSON.stringify(event),
    );
  }

  /** The ids from outside a period, oldest first. */
  async *idsOutside(from: number, to: number): AsyncGenerator<string> {
    const { name, dialect, query } = this.#database;
    this.#exists = (await query(FIND_TABLE[dialect])).length > 0;
    if (!this.#exists) return;
    const sql = `SELECT id FROM mik_outbox WHERE service = $1 AND format IN ($2, $3, $4) AND id > $5
      AND id NOT BETWEEN $6 AND $7 ORDER BY id LIMIT ${PAGE}`;
    for (let after: string | undefined = ""; after !== undefined; ) {
      const ids = await query(sql, name, ...Object.values(FORMATS), after, firstIdAt(from), firstIdAt(to));
      yield* ids;
      after = ids[PAGE - 1];
    }
  }

  /** Undefined if another gateway has removed it. */
  async read(id: string): Promise<OutboxEvent | undefined> {
    const [json] = await this.#database.query("SELECT letter FROM mik_outbox WHERE id = $1", id);
    return json === undefined ? undefined : JSON.parse(json);
  }

  async removeDelivered(): Promise<void> {
    const ids = this.delivered.splice(0);
    for (let from = 0; from < ids.length; from += PAGE) {
      const page = ids.slice(from, from + PAGE);
      await this.#database.query(`DELETE FROM mik_outbox WHERE id IN (${placeholders(page.length)})`, ...page);
    }
  }
}

const SWEEP_EVERY_MS = 1000;
/** A sweep leaves a younger row to the gateway that wrote it. It takes one this far in the future, from a wrong clock. */
const OVERDUE_MS = 5000;
/** A request that outlasts the shutdown may keep the database from other writers. */
const CLOSE_GRACE_MS = 1000;

/**
 * Events and signals from inside a module's transaction. Each is a row of that transaction, so it exists exactly if that commits.
 * Its runs are stored after the commit or, failing that, by the sweep of whichever gateway finds it.
 */
export class Outbox {
  readonly #parts: GatewayParts;
  readonly #engine: () => Promise<Engine>;
  readonly #logError: (error: unknown) => void;
  readonly #tables: Map<string, OutboxTable>;
  readonly #deliveries = new WeakMap<Invocation, Promise<unknown>>();
  #routines: RunningRoutine[] | undefined;
  #isClosed = false;

  constructor(parts: GatewayParts, engine: () => Promise<Engine>) {
    this.#parts = parts;
    this.#engine = engine;
    const logError = throttledErrorLog(parts.log);
    // A database that is down has its own line in the log.
    this.#logError = (error) => {
      if (!(error instanceof ServiceError && error.code === "CONNECTION_ERROR")) logError(error);
    };
    this.#tables = new Map(parts.services.databases.all.map((database) => [database.name, new OutboxTable(database)]));
  }

  /** Adds an event to the call's open transaction. False if there is none. */
  hold(
    { id, delay, ...emission }: Omit<Emission, "tenant" | "phase">,
    invocation: Invocation,
    audience?: TenantRef,
  ): boolean {
    const run = scopeOf(invocation)?.run;
    const tenant = invocation.context.caller.tenant ?? undefined;
    const event: OutboxEvent = { ...emission, id: newId(), parent: run && { id: run.id, depth: run.depth }, tenant };
    if (audience) event.audience = { id: audience.id, uid: audience.uid };
    if (id || delay) event.options = { id, delay: delay && { at: endOf(delay, Date.now()) } };
    return this.#attach(event, invocation);
  }

  /** As `hold`, for a signal. It starts the sweeps, which a project with no events has not needed until now. */
  holdSignal({ key, payload, owner }: Signal, invocation: Invocation): boolean {
    this.start();
    const audience = owner && { id: owner.id, uid: owner.uid };
    return this.#attach({ id: newId(), event: key, payload, audience, isSignal: true }, invocation);
  }

  #attach(event: OutboxEvent, invocation: Invocation): boolean {
    const tableOf = (service: string): OutboxTable => this.#tables.get(service) as OutboxTable;
    return this.#parts.services.databases.attach(invocation, {
      write: (transaction) => tableOf(transaction.name).insert(transaction, event),
      committed: (service) => {
        const delivery = this.#deliver(event, tableOf(service)).catch(this.#logError);
        this.#deliveries.set(invocation, Promise.all([this.#deliveries.get(invocation), delivery]));
      },
    });
  }

  /** Waits for the runs of what the call has committed. If they cannot be stored now, the events are safe even so. */
  async settle(invocation: Invocation): Promise<void> {
    await this.#deliveries.get(invocation);
  }

  start(): void {
    if (this.#isClosed) return;
    this.#routines ??= [...this.#tables.values()].map((table) =>
      startRoutine(() => this.#sweep(table), this.#logError),
    );
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const routine of this.#routines ?? []) routine.stop();
    const removals = [...this.#tables.values()].map((table) => table.removeDelivered());
    await within(CLOSE_GRACE_MS, Promise.allSettled(removals));
  }

  /** Stores a row's runs, or its signal. They are keyed by the row's id, so a second delivery adds nothing. */
  async #deliver(event: OutboxEvent, table: OutboxTable): Promise<void> {
    const owner = event.audience && (await this.#find(event.audience));
    if (!event.isSignal) await this.#storeRuns(event, owner);
    // A deleted tenant's signal is dropped: without an owner it would be the platform's.
    else if (owner || !event.audience) {
      await relaySignal(await this.#engine(), { key: event.event, payload: event.payload, owner }, event.id);
    }
    table.delivered.push(event.id);
  }

  async #storeRuns(event: OutboxEvent, audience: RunOwner | undefined): Promise<void> {
    const runs = runsOfEvent(this.#parts.config, { ...event, id: undefined, ...event.options }, event.parent, audience);
    if (isFault(runs)) throw new UserError(`The row ${event.id} of mik_outbox stays there. ${runs.detail}`);
    const identified = runs.map((run) => ({ ...run, once: run.once ?? `${event.id} ${run.target}` }));
    await (await this.#engine()).store(identified, event.tenant);
  }

  /** Rejects with no `StoreError`: a sweep ends at one, and should go on when only the tenants' store is down. */
  async #find(tenant: TenantRef): Promise<RunOwner | undefined> {
    try {
      return await (await this.#parts.tenants.service()).directory.of(tenant);
    } catch (thrown) {
      throw thrown instanceof StoreError ? new UserError(thrown.message) : thrown;
    }
  }

  async #sweep(table: OutboxTable): Promise<number> {
    await table.removeDelivered();
    for await (const id of table.idsOutside(Date.now() - OVERDUE_MS, Date.now() + OVERDUE_MS)) {
      // An event that cannot be delivered must not hold up those behind it, unless the store would refuse them too.
      await table
        .read(id)
        .then((event) => event && this.#deliver(event, table))
        .catch((error) => {
          if (error instanceof StoreError) throw error;
          this.#logError(error);
        });
    }
    return SWEEP_EVERY_MS;
  }
}
