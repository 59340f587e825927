import type { Ledger } from "./ledger.ts";
import type { Tally } from "./verdict.ts";
import { type Window, Windows } from "./windows.ts";

function count(window: Window): Tally {
  return { count: ++window.count, endsAt: window.endsAt };
}

/** The counts of a gateway that stands alone. */
export function localLedger(): Ledger {
  const callers = new Windows();
  const tenants = new Windows();
  return {
    countCaller: (owner, key, endsAt) => count(callers.open(owner, key, endsAt)),
    countRate: (owner, endsAt) => count(tenants.open(owner, "rate", endsAt)),
    countQuota: (owner, endsAt) => count(tenants.open(owner, "quota", endsAt)),
    async forget(owner) {
      callers.forget(owner);
      tenants.forget(owner);
    },
    async close() {},
  };
}
