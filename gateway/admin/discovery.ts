import {
  type DescribedGuest,
  describeGuests,
  describeUpstream,
  listHandlers,
  upstreamDescriptionFile,
} from "../compile/openapi/describe.ts";
import { routesTo } from "../compile/openapi/routed.ts";
import type { Config } from "../config/index.ts";
import type { RouteTable } from "../config/routes/table.ts";
import { now } from "../core/clock.ts";
import { fingerprint } from "../core/fingerprint.ts";
import type { Guests } from "../guests.ts";
import type { Routing } from "../http/routing/index.ts";
import type { Entry } from "../invoke/catalog/entry.ts";
import type { Invoker } from "../invoke/invoker.ts";
import type { Upstream } from "../invoke/target.ts";
import { Answer, discoveryAccess, type Endpoint, endpoint } from "./endpoint.ts";
import { mergeDocuments } from "./openapi.ts";
import type { ApiResponse, ApiRoute } from "./responses.ts";

/** How soon a failed description is retried. The gateway may only have been busy. */
const RETRY_MS = 30_000;

interface CachedDescription {
  state: string;
  guest: DescribedGuest;
  until: number;
}

/** A cache of guests' API descriptions. Each version of a guest is loaded for it once, even if it is later unloaded. */
export class Descriptions {
  readonly #entries: () => (Entry | Upstream)[];
  readonly #config: Config;
  readonly #invoker: Pick<Invoker, "startUp">;
  readonly #known = new WeakMap<Entry | Upstream, CachedDescription>();
  #latest: DescribedGuest[] = [];
  #reading: Promise<DescribedGuest[]> | undefined;

  constructor(entries: () => (Entry | Upstream)[], invoker: Pick<Invoker, "startUp">, config: Config) {
    this.#config = config;
    this.#entries = entries;
    this.#invoker = invoker;
  }

  /** Gives the same array for as long as nothing has changed. */
  read(): Promise<DescribedGuest[]> {
    this.#reading ??= this.#read().finally(() => {
      this.#reading = undefined;
    });
    return this.#reading;
  }

  async #read(): Promise<DescribedGuest[]> {
    const guests: DescribedGuest[] = [];
    for (const entry of this.#entries()) guests.push(await this.#describe(entry));
    const isSame = guests.length === this.#latest.length && guests.every((guest, at) => guest === this.#latest[at]);
    if (!isSame) this.#latest = guests;
    return this.#latest;
  }

  async #stateOf(entry: Entry | Upstream): Promise<string> {
    if (entry.kind === "upstream")
      return `${[...(await fingerprint([upstreamDescriptionFile(this.#config, entry.name)]))]}`;
    const beside = await fingerprint(entry.kind === "module" ? [entry.file.replace(/\.wasm$/, ".openapi.json")] : []);
    // While it has no version, its description is its latest fault.
    return `${entry.generation} ${[...beside.values()]} ${entry.serving || JSON.stringify(entry.faults)}`;
  }

  async #describe(entry: Entry | Upstream): Promise<DescribedGuest> {
    const state = await this.#stateOf(entry);
    const known = this.#known.get(entry);
    if (known?.state === state && now() < known.until) return known.guest;
    const guest =
      entry.kind === "upstream"
        ? await describeUpstream(this.#config, entry)
        : ((await describeGuests([entry], this.#invoker))[0] as DescribedGuest);
    this.#known.set(entry, { state, guest, until: guest.fault ? now() + RETRY_MS : Number.POSITIVE_INFINITY });
    return guest;
  }
}

/** The endpoints that list and describe the platform's guests. Only the admin token sees those that have no URL. */
export function discoveryEndpoints(
  config: Config,
  { modules, scripts, upstreams, invoker }: Guests,
  routing: Routing,
): Endpoint[] {
  const descriptions = new Descriptions(
    () => [...modules.all(), ...scripts.all(), ...upstreams.all()],
    invoker,
    config,
  );

  /** A handler that caches the JSON from `render`, for the admin and for others, until the guests or routes change. */
  function cachedView<Route extends ApiRoute>(
    render: (guests: DescribedGuest[], isAdmin: boolean, table: RouteTable) => ApiResponse<Route>,
  ): Endpoint<Route>["handle"] {
    const cache = new Map<boolean, { guests: DescribedGuest[]; table: RouteTable; json: Uint8Array }>();
    return async ({ principal }) => {
      const isAdmin = principal.role === "admin";
      const guests = await descriptions.read();
      const { table } = routing;
      const known = cache.get(isAdmin);
      if (known?.guests === guests && known.table === table) return new Answer<never>(known.json);
      const shown = guests.filter((guest) => isAdmin || guest.public || routesTo(table, guest).length > 0);
      const json = Buffer.from(JSON.stringify(render(shown, isAdmin, table)));
      cache.set(isAdmin, { guests, table, json });
      return new Answer<never>(json);
    };
  }

  return [
    endpoint({
      route: "GET /handlers",
      access: discoveryAccess(config, "token"),
      summary: "List the platform's modules, scripts and upstreams, with their routes",
      handle: cachedView<"GET /handlers">((guests, isAdmin, table) => ({
        handlers: listHandlers(guests, table, isAdmin).map((handler, at) => ({
          ...handler,
          fault: isAdmin ? guests[at]?.fault : undefined,
        })),
      })),
    }),
    endpoint({
      route: "GET /openapi/platform",
      access: discoveryAccess(config, "token"),
      summary: "Describe the platform's modules and scripts",
      handle: cachedView<"GET /openapi/platform">((guests, listsPrivate, table) =>
        mergeDocuments(guests, { table, listsPrivate }),
      ),
    }),
  ];
}
