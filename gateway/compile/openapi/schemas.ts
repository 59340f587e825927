import { isDeepStrictEqual } from "node:util";
import type { JsonSchema } from "../../../sdk/routing/schema/json-schema.ts";
import { componentName, mapObjects, SHARED_COMPONENTS, unusedName } from "./document.ts";

/** Gathers the named schemas of a document. In OpenAPI, `#` is the whole document, so `$defs` cannot stay in place. */
export class SchemaStore {
  readonly named: Record<string, JsonSchema> = { ...SHARED_COMPONENTS.schemas };
  /** The original schema behind each name, with the definitions that it may refer to. */
  readonly #origins = new Map<string, unknown>();

  /** Gives `standalone` as it must be written inside the document. `title` names it if it refers to itself. */
  embed(standalone: JsonSchema, title: string): JsonSchema {
    const { $schema: _dialect, $defs = {}, ...root } = standalone;
    const names = new Map<string, string>();

    const link = (reference: string): string | undefined => {
      const key = /^#\/\$defs\/([^/]+)$/.exec(reference)?.[1]?.replaceAll("~1", "/").replaceAll("~0", "~");
      const target = reference === "#" ? root : key !== undefined && Object.hasOwn($defs, key) ? $defs[key] : undefined;
      if (!target) return undefined;
      const known = names.get(reference);
      if (known) return known;
      // Equal schemas are the same only if what they refer to is.
      const origin = JSON.stringify(target).includes('"$ref"') ? [target, $defs] : target;
      const isTaken = (name: string): boolean =>
        name in this.named && !isDeepStrictEqual(this.#origins.get(name), origin);
      const name = unusedName(componentName(key && !key.startsWith("__") ? key : title), isTaken);
      names.set(reference, name);
      this.#origins.set(name, origin);
      this.named[name] = {};
      this.named[name] = rewrite(target);
      return name;
    };

    const rewrite = (schema: JsonSchema): JsonSchema =>
      mapObjects(schema, (object) => {
        if (typeof object.$ref !== "string") return object;
        const { $ref, ...others } = object;
        const name = link($ref);
        return name ? { ...others, $ref: `#/components/schemas/${name}` } : others;
      });
    return rewrite(root);
  }
}
