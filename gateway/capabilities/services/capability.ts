/** What the capabilities `database`, `cache` and `storage` are made of. Their drivers run on the services' thread. */
import { type ServiceKind, serviceNotFound } from "../../../sdk/data/service.ts";
import type { Payload } from "../../../sdk/http/body.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { pack, unpack } from "../../core/bytes.ts";
import { isOverload, overloaded } from "../../core/fault.ts";
import type { Handler } from "../../invoke/invocation.ts";
import { type Coroutine, fail, type Scope } from "../../sandbox/component/scope.ts";
import type { Guest } from "../../sandbox/protocol.ts";
import type { Checked, ThreadJob } from "../../sandbox/thread/job.ts";
import { expect, fieldsOf, list, text } from "../checks.ts";
import type { Capability } from "../index.ts";

/** The value of a checked question, and of its answer. The body has the arguments or the result, packed. */
export interface ServiceMethod {
  /** Empty for the only one of its kind that the guest was granted. */
  service: string;
  method: string;
}

/** Between a method as its stub sees it, and as its service and its WIT interface do. */
export interface MethodCodec {
  args(args: unknown[], body: Payload): unknown[];
  /** By default the result is the answer's value. */
  result?(result: never, guest: Guest, service: string): Message;
}

export function findGranted(
  { services }: Guest,
  kind: ServiceKind,
  name: string,
): Guest["services"][number] | undefined {
  const granted = services.filter((each) => each.kind === kind && (each.name === name || !name));
  return granted.length === 1 ? granted[0] : undefined;
}

/** A number that the stub sent as text. */
export function numeric(value: unknown): number {
  return Number(text(value));
}

/** These go through the HTTP thread, which adds the gateway's own statements to a transaction, and ends a forgotten one. */
const BOUNDS_OF_TRANSACTIONS = new Set(["begin", "commit", "rollback"]);

function spanName(kind: ServiceKind, { service, method }: ServiceMethod): string {
  return `${service || kind} ${method}`.slice(0, 100);
}

/** A question that was not granted goes through the HTTP thread too, to be refused there. */
function toQuestion(
  { guest, caller, deadline }: ThreadJob,
  kind: ServiceKind,
  value: ServiceMethod,
  args: unknown[],
): Checked {
  const { method } = value;
  const granted = BOUNDS_OF_TRANSACTIONS.has(method) ? undefined : findGranted(guest, kind, value.service);
  const service = granted && {
    service: granted.name,
    method,
    tenant: guest.tenant,
    callingTenant: caller.tenant,
    deadline,
    name: spanName(kind, value),
  };
  return { value, body: pack(args), service };
}

/** For a typed interface. A fault becomes the error case of the function's `result`. */
export function* askingService<Result>(
  scope: Scope,
  kind: ServiceKind,
  service: string,
  method: string,
  args: unknown[],
): Coroutine<Result> {
  const answer = yield* scope.asking(kind, toQuestion(scope.job, kind, { service, method }, args));
  if ("code" in answer) return fail({ code: answer.code, message: answer.detail, ...answer.members });
  return unpack(answer.body as Uint8Array);
}

/** The functions of one interface in wit/services.wit. */
export function serviceInterface(scope: Scope, kind: ServiceKind, methods: object): object {
  const entries = Object.keys(methods).map((method) => [
    method,
    (service: string, ...args: unknown[]) => scope.perform(askingService(scope, kind, service, method, args)),
  ]);
  return Object.fromEntries(entries);
}

export function serviceCapability(kind: ServiceKind, methods: Record<string, MethodCodec>): Capability {
  return {
    check({ value, body }, job) {
      const { service, method, args } = fieldsOf(value);
      const codec = Object.hasOwn(methods, text(method)) ? methods[method as string] : undefined;
      expect(codec, "an unknown method");
      const sent = list(args, (each) => each);
      return toQuestion(job, kind, { service: text(service), method: text(method) }, codec.args(sent, body));
    },
    encode({ value: { service, method }, body }: Message<ServiceMethod, Uint8Array>, guest) {
      const result = unpack<never>(body);
      return methods[method]?.result?.(result, guest, service) ?? { value: result, body: "" };
    },
    uncaught: (fault) => (isOverload(fault) ? overloaded(fault.detail) : undefined),
    open: ({ services }): Handler<ServiceMethod> => ({
      span: (value) => ["service", spanName(kind, value)],
      grant: ({ service }, { version }) =>
        findGranted(version.guest, kind, service) ? undefined : serviceNotFound(kind, service),
      async handle({ value, body, job, cancellation }, invocation) {
        const service = findGranted(invocation.version.guest, kind, value.service)?.name as string;
        const answer = await services.ask({ service, method: value.method, body }, job, invocation, cancellation);
        return "code" in answer ? answer : { value, body: answer.body, isMovable: true };
      },
    }),
  };
}
