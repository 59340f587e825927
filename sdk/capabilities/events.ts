/** Emitting an event, as scripts, modules and their test stand-ins have it in common. */

/** The limit on an event's payload, a run's input, and the result of a step or a run, each as JSON. */
export const MAX_VALUE_BYTES = 256 * 1024;

export type EmitErrorCode = "NOT_FOUND" | "FORBIDDEN" | "PAYLOAD_TOO_LARGE" | "RATE_LIMITED" | "UNAVAILABLE";

/** Why an event was not stored. */
export class EmitError extends Error {
  override readonly name = "EmitError";
  readonly code: EmitErrorCode;

  constructor(code: EmitErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/**
 * Uncaught, a refusal by the host becomes the response to the script's client. That suits a busy gateway, but a
 * mistake in the script is no 404 of the client's, so it is thrown anew as the script's own.
 */
export function ownMistakes(thrown: unknown): never {
  const isMistake = thrown instanceof EmitError && thrown.code !== "RATE_LIMITED" && thrown.code !== "UNAVAILABLE";
  throw isMistake ? new EmitError(thrown.code, thrown.message) : thrown;
}

/** An event as it travels. */
export interface Emission {
  event: string;
  /** As JSON. */
  payload: string;
}

/** Throws a `TypeError` for arguments that make no event. */
export function encodeEmission(event: string, payload: unknown): Emission {
  if (typeof event !== "string") throw new TypeError("emit takes the name of an event");
  const json = JSON.stringify(payload) ?? "null";
  // The host counts bytes. This spares it a text that is too long by any count.
  if (json.length > MAX_VALUE_BYTES) {
    throw new EmitError("PAYLOAD_TOO_LARGE", `An event's payload may have ${MAX_VALUE_BYTES} bytes of JSON.`);
  }
  return { event, payload: json };
}
