import { isFault } from "../core/fault.ts";
import type { OperationHandler, OperationTable } from "../invoke/operation.ts";

/** A URL's path and query often hold secrets, so a span names the origin alone. */
function tracedFetch(fetch: OperationHandler<"fetch">): OperationHandler<"fetch"> {
  return async (request, asking, invocation) => {
    const origin = URL.canParse(request.url) ? new URL(request.url).origin : "(not a URL)";
    const span = invocation.spans.parentOf(asking).child("fetch", `${request.method} ${origin}`.slice(0, 300));
    const answer = await fetch({ ...request, headers: span.propagate(request.headers) }, asking, invocation);
    if ("errorCode" in answer) span.end(undefined, answer.errorCode);
    else span.end(answer.status);
    return answer;
  };
}

function tracedService(service: OperationHandler<"service">): OperationHandler<"service"> {
  return async (question, asking, invocation) => {
    const name = `${question.service || question.kind} ${question.method}`.slice(0, 100);
    const span = invocation.spans.parentOf(asking).child("service", name);
    const answer = await service(question, asking, invocation);
    span.end(undefined, "failure" in answer ? answer.failure.code : undefined);
    return answer;
  };
}

/** A step's span covers one attempt: from the word to go until its function has returned or thrown. */
function tracedStep(step: OperationHandler<"step">): OperationHandler<"step"> {
  return async (question, asking, invocation) => {
    const { spans } = invocation;
    const parent = spans.parentOf(asking);
    if (question.verb === "finish") spans.endStep(question.name, undefined, asking);
    if (question.verb === "fail") spans.endStep(question.name, "STEP_FAILED", asking);
    const answer = await step(question, asking, invocation);
    if (question.verb === "begin" && !isFault(answer) && "go" in answer) spans.beginStep(question.name, parent, asking);
    return answer;
  };
}

/** Gives a span to each operation that is worth one. `call` needs none here: the invoker makes it. */
export function withSpans(operations: OperationTable): OperationTable {
  const { fetch, service, step } = operations;
  return { ...operations, fetch: tracedFetch(fetch), service: tracedService(service), step: tracedStep(step) };
}
