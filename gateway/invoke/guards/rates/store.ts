import type { Ledger } from "./ledger.ts";
import type { Quotas } from "./quotas.ts";
import type { Tally } from "./verdict.ts";
import { type Window, Windows } from "./windows.ts";

function count(window: Window): Tally {
  return { count: ++window.count, endsAt: window.endsAt };
}

/** The counts of a gateway that stands alone. `quotas` is absent when no tenant has one. */
export function localLedger(quotas: Quotas | undefined): Ledger {
  const callers = new Windows();
  const tenants = new Windows();
  return {
    countCaller: (owner, key, endsAt) => count(callers.open(owner, key, endsAt)),
    countRate: (owner, endsAt) => count(tenants.open(owner, "rate", endsAt)),
    countQuota(owner, endsAt, limit) {
      if (!quotas) throw new Error("A quota was counted that the settings do not have");
      return quotas.count(owner, endsAt, limit);
    },
    async forget(owner) {
      callers.forget(owner);
      tenants.forget(owner);
      await quotas?.forget(owner);
    },
    close: async () => quotas?.close(),
  };
}
