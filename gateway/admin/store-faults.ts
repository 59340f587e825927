import type { Fault } from "../core/fault.ts";
import type { Exchange } from "../http/exchange.ts";
import { StoreError } from "../store/index.ts";
import type { Log } from "../telemetry/log.ts";

/** Gives a store's failure as the fault to answer with, and logs its cause. */
export function orStoreFault<Outcome>(
  work: Promise<Outcome>,
  { caller }: Exchange,
  log: Log,
): Promise<Outcome | Fault> {
  return work.catch((thrown) => {
    if (!(thrown instanceof StoreError)) throw thrown;
    log.error({ requestId: caller.requestId }, "%s", thrown.message);
    return thrown.fault;
  });
}
