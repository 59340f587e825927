import type { HostCache, HostDatabase, HostStorage } from "../../../sdk/data/host.ts";

/** The functions of wit/services.wit. */
export const METHODS = {
  database: ["dialect", "query", "begin", "commit", "rollback"] satisfies (keyof HostDatabase)[],
  cache: ["get", "set", "delete", "exists", "increment"] satisfies (keyof HostCache)[],
  storage: ["put", "get", "listObjects", "delete", "presignedUrl"] satisfies (keyof HostStorage)[],
};
