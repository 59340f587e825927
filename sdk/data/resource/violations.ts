import { error } from "../../http/responses.ts";
import type { HttpResponse } from "../../http/wire.ts";
import type { Next } from "../../routing/middleware.ts";
import { ServiceError } from "../../runtime/api.ts";
import type { Context } from "../../runtime/host.ts";
import type { Violation } from "../service.ts";

const PROBLEMS: Record<Violation, { status: number; detail: string }> = {
  unique: { status: 409, detail: "Another item already has one of these values" },
  "foreign-key": { status: 409, detail: "The item refers to one that does not exist, or another still refers to it" },
  "not-null": { status: 400, detail: "A value that is required is missing" },
  check: { status: 400, detail: "A value is not among those allowed" },
  data: { status: 400, detail: "A value is out of range, or has a form that cannot be stored" },
};

/**
 * The middleware that answers for a broken constraint. It is outside the transaction, so it also sees those that are
 * checked at the commit. The database's words name tables and columns, and go only to the log.
 */
export function explainViolations(_req: unknown, ctx: Context, next: Next): Promise<HttpResponse> {
  return next().catch((thrown) => {
    if (!(thrown instanceof ServiceError) || !thrown.violation) throw thrown;
    ctx.log.info("The database refused a value", { violation: thrown.violation, cause: thrown.message });
    return error(PROBLEMS[thrown.violation]);
  });
}
