/** The endpoints that tell a tenant what it may use: as a catalog for people, and as types for an editor. */
import { SCRIPT_PREFIX } from "../../../sdk/capabilities/call.ts";
import { declarationText } from "../../compile/module/declarations.ts";
import type { DescribedGuest } from "../../compile/openapi/describe.ts";
import { hasOnlySockets } from "../../compile/openapi/document.ts";
import { type Config, hookSettings } from "../../config/index.ts";
import { NO_TENANT } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { Tenant } from "../../tenants/tenant.ts";
import { Answer, type Endpoint } from "../endpoint.ts";
import type { Catalog } from "../responses.ts";
import { type TenantDescriptions, type Usable, ViewCache } from "./descriptions.ts";
import { callsOf, hookGuideOf, starterOf } from "./snippets.ts";
import { tenantEndpoint, tenantParams } from "./tenants.ts";

/** Does the work once for each version of a guest, however many tenants ask. */
function forEachGuest<Value>(make: (guest: DescribedGuest) => Value): (guest: DescribedGuest) => Value {
  const made = new WeakMap<DescribedGuest, Value>();
  return (guest) => {
    if (!made.has(guest)) made.set(guest, make(guest));
    return made.get(guest) as Value;
  };
}

const routesOf = forEachGuest(callsOf);
const guideOf = forEachGuest(({ document }) => hookGuideOf(document));

function catalogOf(config: Config, tenant: Tenant, { modules, hooks }: Usable): Catalog {
  return {
    modules: modules
      .filter(({ document }) => !hasOnlySockets(document))
      .map((guest) => ({ name: guest.name, isOwn: guest.tenant !== null, routes: routesOf(guest) })),
    hooks: hooks.map(([name, script]) => {
      const table = config.hooks[name] as Config["hooks"][string];
      const { timeoutMs } = hookSettings(table, tenant.settings.script);
      const { sampleAnswer, ...guide } = script ? guideOf(script) : hookGuideOf(undefined);
      const hook = { name, timeoutMs, onError: table.on_error, ...guide };
      return { ...hook, starter: starterOf(hook, sampleAnswer) };
    }),
    events: Object.keys(config.events)
      .filter((name) => config.events[name]?.tenants)
      .sort(),
  };
}

function sourcesOf({ modules, hooks }: Usable): unknown[] {
  return [...modules, ...hooks.map(([, script]) => script)];
}

export function catalogEndpoints(service: TenantService, descriptions: TenantDescriptions): Endpoint[] {
  const { config, directory, store } = service;
  const [catalogs, declarations] = [new ViewCache(), new ViewCache()];

  async function typesOf(tenant: Tenant, { modules, hooks }: Usable, secrets: string[]): Promise<string> {
    const scripts = await descriptions.scripts(tenant, tenant.serving);
    const callees = new Map(modules.map(({ name, document }) => [name, document]));
    for (const { name, document } of scripts) callees.set(SCRIPT_PREFIX + name, document);
    const contracts = new Map(hooks.map(([name, script]) => [name, script?.document]));
    return declarationText({ side: "tenant", callees, hooks: contracts, env: [], secrets });
  }

  return [
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/catalog",
      summary: "List the modules, hooks and events that a tenant may use",
      params: tenantParams,
      async handle(record) {
        const tenant = await directory.of(record);
        if (!tenant) return NO_TENANT;
        const usable = await descriptions.usable(tenant);
        const render = (): string => JSON.stringify(catalogOf(config, tenant, usable));
        return new Answer<never>(await catalogs.get(tenant, [tenant.settings, ...sourcesOf(usable)], render));
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/types",
      summary: "Declare the types of the modules, hooks, scripts and secrets that a tenant may use",
      params: tenantParams,
      rawResponse: "text/plain",
      async handle(record) {
        const tenant = await directory.of(record);
        if (!tenant) return NO_TENANT;
        const [usable, secrets] = await Promise.all([descriptions.usable(tenant), store.secrets.names(tenant)]);
        // Keyed by the versions' uids, which only an upload changes. Any change of settings replaces `serving` itself.
        const sources = [...tenant.serving.map(({ uid }) => uid), secrets.join(), ...sourcesOf(usable)];
        return new Answer<never>(await declarations.get(tenant, sources, () => typesOf(tenant, usable, secrets)));
      },
    }),
  ];
}
