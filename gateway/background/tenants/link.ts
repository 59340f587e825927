/** What background work needs of the tenants. They are opened after it is made, and build on it. */
import type { Compiled } from "../../compile/upload/script.ts";
import type { Fault } from "../../core/fault.ts";
import type { GuestLine, Owner, Target, TenantRef, Version } from "../../invoke/target.ts";
import type { Keyring } from "../../store/keyring.ts";

export interface TenantLink {
  /** Whether this gateway has seen any tenant. Until then, nothing is polled for them. */
  exist(): boolean;
  service(): Promise<LinkedTenants>;
}

export interface LinkedTenants {
  directory: {
    find(id: string): RunOwner | undefined | Promise<RunOwner | undefined>;
    /** Undefined if the id is now another tenant's. */
    of(tenant: TenantRef): Promise<RunOwner | undefined>;
    /** Has the tenant read again when it is next needed. */
    changed(id: string): void;
  };
  store: { schedules: Schedules };
  /** `outage` is set while their store does not answer. */
  lookups: { readonly outage: Error | undefined };
  logs: { add(uid: string, line: GuestLine): void };
  keyring: Keyring;
}

export interface RunOwner extends Owner {
  /** The names of its scripts that subscribe to the event. */
  subscribersOf(event: string): string[];
  readSecrets(): Promise<{ values: Record<string, string> } | Fault>;
  /** A script of its own as it once was, for a run that began on that version. */
  restore(name: string, compiled: Compiled, secrets: Record<string, string>): { target: Target; version: Version };
}

/** A script that has a schedule, with what is needed of its tenant. */
export interface StoredSchedule {
  tenant: string;
  tenantUid: string;
  /** The tenant's own, as JSON. */
  limits: string;
  name: string;
  cron: string;
  timezone: string;
  dueMs: number;
  /** How many of the tenant's schedules come before it by name. */
  rank: number;
}

/** A schedule as it was read, and its next time. Infinity is none. */
export type Move = [schedule: StoredSchedule, nextMs: number];

/** The schedules of all tenants' scripts, in the order of their next times. */
export interface Schedules {
  /** Undefined if no script has a next time. */
  firstDue(): Promise<number | undefined>;
  /** In pages. Both times are included. */
  between(fromMs: number, toMs: number): AsyncIterable<StoredSchedule[]>;
  /** A schedule that has been changed or moved since it was read stays as it is. */
  move(moves: Move[]): Promise<void>;
}
