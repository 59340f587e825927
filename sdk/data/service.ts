/** What databases, caches and stores have in common. */
import type { Cache } from "../capabilities/cache.ts";
import type { Storage } from "../capabilities/storage.ts";
import type { Payload } from "../http/body.ts";
import type { Channel, GuestFault, Message } from "../runtime/channel.ts";
import type { Database } from "./types.ts";

export type ServiceKind = "database" | "cache" | "storage";

export type ServiceErrorCode = "SERVICE_NOT_FOUND" | "CONNECTION_ERROR" | "QUERY_ERROR" | "STORAGE_ERROR";

/** The kind of constraint that a statement broke. `data` is a value that its type cannot hold. */
export type Violation = "unique" | "foreign-key" | "not-null" | "check" | "data";

/** Why a database, a cache or a store did not do as asked. */
export class ServiceError extends Error {
  override readonly name = "ServiceError";
  readonly code: ServiceErrorCode;
  /** The same on every back end, unlike the message. */
  readonly violation: Violation | undefined;

  constructor(code: ServiceErrorCode, message: string, violation?: Violation) {
    super(message);
    this.code = code;
    this.violation = violation;
  }
}

/** The service is well, but others have held it for too long. If nothing catches this, the gateway answers 503. */
export class BusyError extends ServiceError {}

export function toServiceError({ code, detail, members }: GuestFault): ServiceError {
  if (members?.isBusy) return new BusyError(code as ServiceErrorCode, detail);
  return new ServiceError(code as ServiceErrorCode, detail, members?.violation as Violation | undefined);
}

/** A service that was not granted looks just like one that does not exist. */
export function serviceNotFound(kind: ServiceKind, name: string): GuestFault<"SERVICE_NOT_FOUND"> {
  const detail = name
    ? `This script or module has no ${kind} named ${JSON.stringify(name.slice(0, 100))} among its services in mik.toml`
    : `Grant this script or module a ${kind}, with services = ["<name>"] in mik.toml. If it has several, name the one to use`;
  return { code: "SERVICE_NOT_FOUND", detail };
}

export interface ServiceQuestion {
  /** Empty for the only one of its kind that the guest was granted. */
  service: string;
  method: string;
  args: unknown[];
}

/** Calls a method of one service. `encode` gives its arguments and, if it has one, its body. */
type AskService = <Value, Result>(
  method: string,
  encode: () => [args: unknown[], body?: Payload],
  read: (answer: Message<Value>) => Result,
) => Promise<Result>;

export function connectService(channel: Channel, kind: ServiceKind, name: unknown): AskService {
  const service = asText(name, "A service's name");
  const port = { name: kind, toError: toServiceError };
  return (method, encode, read) => {
    function toMessage(): Message<ServiceQuestion> {
      const [args, body = ""] = encode();
      return { value: { service, method, args }, body };
    }
    return channel.askInOrder(port, toMessage, read);
  };
}

/** JSON would silently turn a value of the wrong type into another, so it is refused here, by name. */
export function asText(value: unknown, what: string): string {
  if (typeof value !== "string") throw new TypeError(`${what} must be a string, not ${typeof value}`);
  return value;
}

/** Gives it as text, since JSON has no NaN or Infinity. */
export function asNumber(value: unknown, what: string): string {
  if (typeof value !== "number") throw new TypeError(`${what} must be a number, not ${typeof value}`);
  return String(value);
}

/** Fakes, which need only the methods that the test reaches, or the real handles from `openTestServices`. */
export type TestServices = Record<string, Partial<Database> | Partial<Cache> | Partial<Storage>>;

export interface TestServiceOptions {
  /** What `database`, `cache` and `storage` give, by name. */
  services?: TestServices;
}

export function findTestService<Handle>(services: TestServices | undefined, kind: ServiceKind, name: string): Handle {
  if (!services || !Object.hasOwn(services, name)) throw toServiceError(serviceNotFound(kind, name));
  return services[name] as Handle;
}
