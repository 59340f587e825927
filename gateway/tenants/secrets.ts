import { isUtf8 } from "node:buffer";
import type { Fault } from "../core/fault.ts";
import type { TenantRef } from "../invoke/target.ts";
import { KEY_VARIABLE, type Keyring } from "../store/keyring.ts";
import type { Log } from "../telemetry/log.ts";
import { NO_TENANT } from "./names.ts";
import type { SecretTable } from "./store/secrets.ts";

export const MAX_SECRET_BYTES = 8 * 1024;
const MAX_SECRETS = 64;
const REKEYED_AT_ONCE = 200;

function unavailable(detail: string): Fault {
  return { code: "UNAVAILABLE", detail };
}

const NO_KEY = unavailable(`Secrets cannot be used, since the gateway's operator has not set ${KEY_VARIABLE}.`);
const WRONG_KEY = unavailable(`The stored secrets are under a key that is not in the gateway's ${KEY_VARIABLE}.`);

const REFUSALS: Record<"no-tenant" | "other-key" | "too-many", Fault> = {
  "no-tenant": NO_TENANT,
  "other-key": WRONG_KEY,
  "too-many": { code: "QUOTA_EXCEEDED", detail: `A tenant may have ${MAX_SECRETS} secrets. Delete one first.` },
};

export interface Rekeyed {
  rekeyed: number;
  discarded: number;
}

/** Seals tenants' secrets on their way into the store, and opens them for those tenants' scripts. */
export class Secrets {
  readonly #table: SecretTable;
  readonly #keyring: Keyring;

  constructor(table: SecretTable, keyring: Keyring) {
    this.#table = table;
    this.#keyring = keyring;
  }

  /** All or none, so that no script runs as if one had never been set. */
  async read(tenant: TenantRef): Promise<{ values: Record<string, string> } | Fault> {
    const entries: [string, string][] = [];
    for (const secret of await this.#table.of(tenant)) {
      const value = this.#keyring.open(secret);
      if (value === undefined) {
        return this.#lacking(secret.keyId) ?? unavailable(`The stored secret ${secret.name} is damaged. Set it again.`);
      }
      entries.push([secret.name, value]);
    }
    return { values: Object.fromEntries(entries) };
  }

  async put(tenant: TenantRef, name: string, value: Uint8Array): Promise<Fault | undefined> {
    if (this.#keyring.isEmpty) return NO_KEY;
    if (value.length === 0) return { code: "BAD_REQUEST", detail: "Send the secret's value as the body." };
    if (!isUtf8(value) || value.includes(0)) {
      return { code: "BAD_REQUEST", detail: "A secret must be text in UTF-8. Put anything else in base64 first." };
    }
    const sealed = this.#keyring.seal(tenant.uid, name, Buffer.from(value).toString());
    const refusal = await this.#table.put(tenant, sealed, this.#keyring.ids, MAX_SECRETS);
    return refusal && REFUSALS[refusal];
  }

  /** Puts every secret under the first key. Those that cannot be opened stop it, unless they are to be discarded. */
  async rekey(discardsUnreadable: boolean): Promise<Rekeyed | Fault> {
    if (this.#keyring.isEmpty) return NO_KEY;
    const tally = { rekeyed: 0, discarded: 0 };
    for (const keyId of (await this.#table.keyIds()).filter((id) => id !== this.#keyring.ids[0])) {
      for (let page = await this.#table.under(keyId, REKEYED_AT_ONCE); page.length > 0; ) {
        const changes = page.map((last) => {
          const value = this.#keyring.open(last);
          return { last, next: value === undefined ? undefined : this.#keyring.seal(last.tenantUid, last.name, value) };
        });
        const unreadable = changes.filter(({ next }) => !next).length;
        if (unreadable > 0 && !discardsUnreadable) {
          return {
            code: "CONFLICT",
            detail: (this.#lacking(keyId) ?? unavailable("A stored secret is damaged.")).detail,
          };
        }
        await this.#table.reseal(changes);
        tally.rekeyed += page.length - unreadable;
        tally.discarded += unreadable;
        page = await this.#table.under(keyId, REKEYED_AT_ONCE);
      }
    }
    return tally;
  }

  /** Tells the operator at the start if some tenants' scripts will be refused for lack of a key. */
  async checkKeys(log: Log): Promise<void> {
    const fault = (await this.#table.keyIds()).map((id) => this.#lacking(id)).find(Boolean);
    if (fault) log.error("The scripts of tenants that have secrets are refused. %s", fault.detail);
  }

  #lacking(keyId: string): Fault | undefined {
    if (this.#keyring.ids.includes(keyId)) return undefined;
    return this.#keyring.isEmpty ? NO_KEY : WRONG_KEY;
  }
}
