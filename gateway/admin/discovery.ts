import { type DescribedGuest, describeGuests, listHandlers } from "../compile/openapi/describe.ts";
import type { Config } from "../config/index.ts";
import { now } from "../core/clock.ts";
import type { Guests } from "../guests.ts";
import type { Entry } from "../invoke/catalog/entry.ts";
import { fingerprint } from "../invoke/catalog/watch.ts";
import type { Invoker } from "../invoke/invoker.ts";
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
  readonly #entries: () => Entry[];
  readonly #invoker: Pick<Invoker, "startUp">;
  readonly #known = new WeakMap<Entry, CachedDescription>();
  #latest: DescribedGuest[] = [];
  #reading: Promise<DescribedGuest[]> | undefined;

  constructor(entries: () => Entry[], invoker: Pick<Invoker, "startUp">) {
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

  async #describe(entry: Entry): Promise<DescribedGuest> {
    const beside = await fingerprint(entry.kind === "module" ? [entry.file.replace(/\.wasm$/, ".openapi.json")] : []);
    const state = `${entry.generation} ${[...beside.values()]}`;
    const known = this.#known.get(entry);
    if (known?.state === state && now() < known.until) return known.guest;
    const [guest] = (await describeGuests([entry], this.#invoker)) as [DescribedGuest];
    this.#known.set(entry, { state, guest, until: guest.fault ? now() + RETRY_MS : Number.POSITIVE_INFINITY });
    return guest;
  }
}

/** The endpoints that list and describe the platform's guests. Only the admin token sees those that are not public. */
export function discoveryEndpoints(config: Config, { modules, scripts, invoker }: Guests): Endpoint[] {
  const descriptions = new Descriptions(() => [...modules.all(), ...scripts.all()], invoker);

  /** A handler that caches the JSON from `render`, for the admin and for others, until the guests change. */
  function cachedView<Route extends ApiRoute>(
    render: (guests: DescribedGuest[], isAdmin: boolean) => ApiResponse<Route>,
  ): Endpoint<Route>["handle"] {
    const cache = new WeakMap<DescribedGuest[], Map<boolean, Uint8Array>>();
    return async ({ principal }) => {
      const isAdmin = principal.role === "admin";
      const guests = await descriptions.read();
      const byAudience = cache.get(guests) ?? new Map<boolean, Uint8Array>();
      const shown = guests.filter((guest) => isAdmin || guest.public);
      const json = byAudience.get(isAdmin) ?? Buffer.from(JSON.stringify(render(shown, isAdmin)));
      cache.set(guests, byAudience.set(isAdmin, json));
      return new Answer<never>(json);
    };
  }

  return [
    endpoint({
      route: "GET /handlers",
      access: discoveryAccess(config, "token"),
      summary: "List the platform's modules and scripts, with their routes",
      handle: cachedView<"GET /handlers">((guests, isAdmin) => ({
        handlers: listHandlers(guests).map((handler, at) => ({
          ...handler,
          fault: isAdmin ? guests[at]?.fault : undefined,
        })),
      })),
    }),
    endpoint({
      route: "GET /openapi/platform",
      access: discoveryAccess(config, "token"),
      summary: "Describe the platform's modules and scripts",
      handle: cachedView<"GET /openapi/platform">((guests) => mergeDocuments(guests)),
    }),
  ];
}
