import { now } from "../../core/clock.ts";
import type { OperationHandler } from "../../invoke/operation.ts";

/** A timer that is due after the deadline is never set, which also keeps it within what `setTimeout` takes. */
export const sleep: OperationHandler<"sleep"> = ({ ms }, { cancellation }, { deadline }) =>
  new Promise((resolve) => {
    const timer = now() + ms < deadline ? setTimeout(resolve, ms, null) : undefined;
    cancellation.on(() => {
      clearTimeout(timer);
      resolve(null);
    });
  });
