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

/** A service that was not granted is told apart from one that does not exist by nothing. */
export function serviceNotFound(kind: string, name: string): ServiceError {
  const message = name
    ? `The module has no ${kind} named ${JSON.stringify(name.slice(0, 100))} among its services`
    : `The module must have exactly one ${kind} among its services, or name the one that it means`;
  return new ServiceError("SERVICE_NOT_FOUND", message);
}
