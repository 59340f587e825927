/** Stands in for the file that `mik codegen` writes, which has the type of each declared event's payload. */
export type EventPayloads = Record<never, unknown>;
