import { setTimeout as delay } from "node:timers/promises";
import { ServiceError } from "../../../sdk/data/service.ts";
import type { Emission } from "../../capabilities/events/index.ts";
import { UserError } from "../../core/diagnostic.ts";
import { isFault } from "../../core/fault.ts";
import type { Invocation } from "../../invoke/invocation.ts";
import { StoreError } from "../../store/database.ts";
import type { Engine } from "../engine.ts";
import { runsOfEvent } from "../events.ts";
import { firstIdAt, newId } from "../ids.ts";
import { type GatewayParts, scopeOf } from "../parts.ts";
import { startRoutine, throttledErrorLog } from "../routine.ts";
import { type Letter, OutboxTable } from "./table.ts";

const SWEEP_EVERY_MS = 1000;
/** Until then, a letter is left to the gateway that wrote it. */
const OVERDUE_MS = 5000;
/** A request that outlasts the shutdown may keep the database from other writers. */
const CLOSE_GRACE_MS = 1000;

interface Box {
  table: OutboxTable;
  /** Their runs are stored. They are removed together, so that a commit does not cost a second one. */
  delivered: string[];
}

/**
 * Events from inside a module's transaction. Each is a row of that transaction, so it exists exactly if that commits.
 * Its runs are stored after the commit or, failing that, by the sweep of whichever gateway finds it.
 */
export class Outbox {
  readonly #parts: GatewayParts;
  readonly #engine: () => Promise<Engine>;
  readonly #complain: (error: unknown) => void;
  readonly #boxes: Map<string, Box>;
  readonly #deliveries = new WeakMap<Invocation, Promise<unknown>>();
  #routines: (() => void)[] = [];

  constructor(parts: GatewayParts, engine: () => Promise<Engine>) {
    this.#parts = parts;
    this.#engine = engine;
    const complain = throttledErrorLog(parts.log);
    // A database that is down has its own line in the log.
    this.#complain = (error) => {
      if (!(error instanceof ServiceError && error.code === "CONNECTION_ERROR")) complain(error);
    };
    this.#boxes = new Map(
      parts.services.databases.all.map((database) => [
        database.name,
        { table: new OutboxTable(database), delivered: [] },
      ]),
    );
  }

  /** False if the call has no transaction open. */
  hold(emission: Emission, invocation: Invocation): boolean {
    const run = scopeOf(invocation)?.run;
    const letter: Letter = { ...emission, id: newId(), parent: run && { id: run.id, depth: run.depth } };
    const boxOf = (service: string): Box => this.#boxes.get(service) as Box;
    return this.#parts.services.databases.attach(invocation, {
      write: (transaction) => boxOf(transaction.name).table.insert(transaction, letter),
      committed: (service) => {
        const delivery = this.#deliver(letter, boxOf(service)).catch(this.#complain);
        this.#deliveries.set(invocation, Promise.all([this.#deliveries.get(invocation), delivery]));
      },
    });
  }

  /** Waits for the runs of what the call has committed. If they cannot be stored now, the events are safe even so. */
  async settle(invocation: Invocation): Promise<void> {
    await this.#deliveries.get(invocation);
  }

  start(): void {
    this.#routines = [...this.#boxes.values()].map((box) => startRoutine(() => this.#sweep(box), this.#complain));
  }

  async close(): Promise<void> {
    for (const stop of this.#routines) stop();
    const removals = [...this.#boxes.values()].map(({ table, delivered }) => table.remove(delivered.splice(0)));
    await Promise.race([Promise.allSettled(removals), delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
  }

  /** The runs are known by the letter's id, so delivering it again adds none. */
  async #deliver(letter: Letter, box: Box): Promise<void> {
    const runs = runsOfEvent(this.#parts.config, letter, letter.parent);
    if (isFault(runs)) throw new UserError(`The row ${letter.id} of mik_outbox stays there. ${runs.detail}`);
    await (await this.#engine()).store(runs.map((run) => ({ ...run, once: `${letter.id} ${run.target}` })));
    box.delivered.push(letter.id);
  }

  async #sweep(box: Box): Promise<number> {
    const { table, delivered } = box;
    await table.remove(delivered.splice(0));
    for await (const id of table.idsBefore(firstIdAt(Date.now() - OVERDUE_MS))) {
      // A letter that cannot be delivered must not hold up those behind it, unless the store would refuse them too.
      await table
        .read(id)
        .then((letter) => letter && this.#deliver(letter, box))
        .catch((error) => {
          if (error instanceof StoreError) throw error;
          this.#complain(error);
        });
    }
    return Date.now() + SWEEP_EVERY_MS;
  }
}
