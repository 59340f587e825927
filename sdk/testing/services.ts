import { serviceNotFound } from "../data/service.ts";
import type { Cache, Database, Services, Storage } from "../data/types.ts";

/** Fakes, which need only the methods that the test reaches, or the real handles from `openTestServices`. */
export type TestServices = Record<string, Partial<Database> | Partial<Cache> | Partial<Storage>>;

const DATABASE_METHODS = ["query", "queryOne", "execute", "transaction"] satisfies (keyof Database)[];

/** Each handle is read from `given` once, so a context keeps the one that it got. */
export function testServices(given: TestServices): Services {
  const handles = new Map(Object.entries(given));
  function find<Handle>(kind: string, name: string): Handle {
    if (!handles.has(name)) throw serviceNotFound(kind, name);
    return handles.get(name) as Handle;
  }
  const databases = [...handles].filter(([, handle]) => DATABASE_METHODS.some((method) => method in handle));
  const onlyDatabase = databases.length === 1 ? databases[0]?.[0] : undefined;
  return {
    database: (name = onlyDatabase ?? "") => find("database", name),
    cache: (name) => find("cache", name),
    storage: (name) => find("storage", name),
  };
}
