/**
 * The schemas of a resource's paths, bodies and answers. They are made with zod's functions, since a build leaves out
 * the methods that the module's own code does not name.
 */
import * as z from "zod";
import type { $ZodType } from "zod/v4/core";
import type { Middleware } from "../../routing/middleware.ts";
import { createCoercion, shapeOf } from "../../routing/schema/coerce.ts";
import type { Field } from "./field.ts";
import type { Model } from "./model.ts";

function shape(fields: Field[], schemaOf: (field: Field) => $ZodType): Record<string, $ZodType> {
  return Object.fromEntries(fields.map((field) => [field.name, schemaOf(field)]));
}

/** The ids of the ancestors, as the list's path names them. */
export function ancestorParams({ parent }: Model): Record<string, $ZodType> {
  return parent ? { ...ancestorParams(parent.model), [parent.key.name]: parent.model.id.core } : {};
}

export function creationBody({ writable }: Model): z.ZodObject {
  return z.strictObject(shape(writable, ({ schema }) => schema));
}

/** Under `optional` alone, a default would overwrite the column whenever its field is left out. */
export function changeBody({ writable }: Model): z.ZodObject {
  return z.strictObject(
    shape(writable, ({ schema }) => z.optional(schema._zod.optin ? z.nonoptional(schema) : schema)),
  );
}

export function rowAnswer({ returned }: Model): z.ZodObject {
  return z.object(
    shape(returned, ({ kind, core, schema, mayBeNull }) => {
      if (kind !== "bigint" && schema._zod.optout !== "optional") return schema;
      const sent = kind === "bigint" ? z.string() : core;
      return mayBeNull ? z.nullable(sent) : sent;
    }),
  );
}

export function pageAnswer(model: Model): z.ZodObject {
  return z.object({ items: z.array(rowAnswer(model)), next: z.nullable(z.string()) });
}

/** JSON has no dates or bigints, so a body has them as an answer does. This turns them into what the schema wants. */
export function reviveBody({ writable }: Model): Middleware[] {
  const fields = writable.filter(({ kind }) => kind === "date" || kind === "bigint");
  if (fields.length === 0) return [];
  const coerce = createCoercion(shapeOf(z.object(shape(fields, ({ core }) => core))));
  return [
    (req, _ctx, next) => {
      for (const { name } of fields) {
        const given = req.body?.[name];
        if (typeof given !== "string" && !Number.isSafeInteger(given)) continue;
        req.body[name] = coerce({ [name]: String(given) })[name] ?? given;
      }
      return next();
    },
  ];
}
