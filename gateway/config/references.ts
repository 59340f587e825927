/** Faults that lie between sections: one names what another must declare. */

import { type KeyFault, type KeyPath, valueAt } from "./document.ts";
import type { Sections } from "./schema.ts";
import type { RouteKind } from "./sections/routes.ts";
import { suggest } from "./suggest.ts";

/** A name, and the key that holds it. */
export interface Mention {
  name: string;
  path: KeyPath;
}

type Listing = "modules" | "scripts" | "upstreams" | "events" | "schedules";

/** Every item of the list `key`, in each table of `sections`. */
export function mentions(config: Sections, sections: Listing[], key: string): Mention[] {
  return sections.flatMap((section) => {
    const tables = config[section];
    const entries: [PropertyKey, object][] = Array.isArray(tables) ? [...tables.entries()] : Object.entries(tables);
    return entries.flatMap(([id, table]) => {
      const names = (valueAt(table, [key]) ?? []) as string[];
      return names.map((name, index) => ({ name, path: [section, id, key, index] }));
    });
  });
}

/** What the routes of one kind lead to. */
export function routed({ routes }: Sections, kind: RouteKind): Mention[] {
  return routes.flatMap((route, index) =>
    route.kind === kind ? { name: route.target, path: ["routes", index, kind] } : [],
  );
}

function halfOfTls(written: object): KeyFault[] {
  const [given, ...others] = ["tls_cert", "tls_key"].filter((key) => valueAt(written, ["server", key]) !== undefined);
  if (!given || others.length > 0) return [];
  return [
    {
      path: ["server", given],
      message: `server.${given} needs server.${given === "tls_key" ? "tls_cert" : "tls_key"} beside it`,
    },
  ];
}

/** Declarations are looked up in `written`, so that a faulty one is not reported again as missing. */
export function referenceFaults(config: Sections, written: object): KeyFault[] {
  function undeclared(section: string, used: Mention[]): KeyFault[] {
    const declared = Object.keys(valueAt(written, [section]) ?? {});
    return used
      .filter(({ name }) => !declared.includes(name))
      .map(({ name, path }) => ({
        path,
        message: `there is no [${section}.${name}]`,
        hint: suggest(name, declared) ?? "declare it, or remove it here",
      }));
  }

  const { defaults, overrides } = config.tenants;
  const tenantTables = [
    { at: [], table: defaults },
    ...Object.entries(overrides).map(([id, table]) => ({ at: [id], table })),
  ];
  const tenantsServices = tenantTables.flatMap(({ at, table }) =>
    (table.services ?? []).map((name, index) => ({ name, path: ["tenants", ...at, "services", index] })),
  );
  const inCodegen = (key: "services" | "scopes"): Mention[] =>
    (config.codegen?.[key] ?? []).map((name, index) => ({ name, path: ["codegen", key, index] }));
  const services = [
    ...mentions(config, ["modules", "scripts"], "services"),
    ...tenantsServices,
    ...inCodegen("services"),
  ];
  const unverifiable = valueAt(written, ["auth"])
    ? []
    : [...mentions(config, ["modules", "scripts", "upstreams"], "scopes"), ...inCodegen("scopes")];
  const madePublic = Object.keys(config.hooks)
    .map((name) => ({ name, path: ["scripts", name, "public"] }))
    .filter(({ path }) => valueAt(written, path) === true);
  const publicHooks = [...madePublic, ...routed(config, "script"), ...routed(config, "tenant_script")].filter(
    ({ name }) => name in config.hooks,
  );
  return [
    ...publicHooks.map(({ name, path }) => ({
      path,
      message: `"${name}" is a hook, and a hook has no URL`,
      hint: "remove this key, and call the hook from a script that is public",
    })),
    ...halfOfTls(written),
    ...undeclared("upstreams", routed(config, "upstream")),
    ...undeclared("services", services),
    ...undeclared("events", mentions(config, ["scripts", "events", "schedules"], "triggers")),
    ...unverifiable.map(({ name, path }) => ({
      path,
      message: `the scope "${name}" cannot be checked without an [auth] section`,
      hint: "add [auth] with jwks_url, public_key or secret_env",
    })),
  ];
}
