/** The scalars that zod has no schema for. */
import { type AnyBody, z } from "mik-sdk";

export type DateTime = Date;

const IsoText = z.iso.datetime({ offset: true });

/** Takes a `Date`, or ISO 8601 text with its zone, as JSON carries one. */
export const DateTimeSchema = z.preprocess(
  (value) => (typeof value === "string" && IsoText.safeParse(value).success ? new Date(value) : value),
  z.date({
    error: ({ input }) =>
      input === undefined ? undefined : "must be a time with its zone, such as 2030-01-31T08:00:00Z",
  }),
);

export type Json = AnyBody;

export const JsonSchema = z.unknown().refine((value) => value !== undefined && !(value instanceof Uint8Array));
