import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createCache } from "../../../sdk/capabilities/cache.ts";
import { DatabaseHandle } from "../../../sdk/capabilities/database.ts";
import { createStorage } from "../../../sdk/capabilities/storage.ts";
import type { HostCache, HostDatabase, HostStorage } from "../../../sdk/data/host.ts";
import { ServiceError } from "../../../sdk/data/service.ts";
import type { TestServices } from "../../../sdk/testing/services.ts";
import { type ConfigSource, loadBuildConfig } from "../../config/index.ts";
import { pack, unpack } from "../../core/parcel.ts";
import { silentLog } from "../../telemetry/log.ts";
import { defineServices } from "./definitions.ts";
import { ServiceLink } from "./link.ts";
import type { Definition } from "./messages.ts";
import { METHODS } from "./methods.ts";

export interface OpenTestServices {
  /** For `createTestContext` and `createTestHost`, and for the test's own set-up and checks. */
  services: TestServices;
  /** Deletes the data. */
  close(): Promise<void>;
}

/** A handle that stands for one call of a module: like a guest, it asks one question at a time. */
function createHandle(link: ServiceLink, { kind, name }: Definition, session: number): TestServices[string] {
  let latest: Promise<unknown> = Promise.resolve();
  async function ask(method: string, args: unknown[]): Promise<unknown> {
    const question = { kind, service: name, method, ...pack(args) };
    const asked = latest.then(() => link.ask(question, { session, tenant: null, origin: "http://gateway.test" }));
    latest = asked;
    const answer = await asked;
    if (!("failure" in answer)) return structuredClone(unpack(answer));
    const { code, message, violation } = answer.failure;
    throw new ServiceError(code, message, violation ?? undefined);
  }
  const entries = METHODS[kind].map((method) => [method, (_: string, ...args: unknown[]) => ask(method, args)]);
  const host: HostDatabase & HostCache & HostStorage = { ...Object.fromEntries(entries), dialect: () => "sqlite" };
  if (kind === "database") return new DatabaseHandle(host, name);
  return kind === "cache" ? createCache(host, name) : createStorage(host, name);
}

/** The project's services, embedded, migrated and empty, whatever servers `config` names. By default, ./mik.toml. */
export async function openTestServices(config?: ConfigSource): Promise<OpenTestServices> {
  const loaded = await loadBuildConfig(config);
  const embedded = Object.entries(loaded.services).map(([name, { kind }]) => [name, { kind }]);
  const data = await mkdtemp(join(tmpdir(), "mik-services-"));
  const server = { ...loaded.server, data };
  const definitions = defineServices({ ...loaded, server, services: Object.fromEntries(embedded) });
  const link = new ServiceLink(definitions, silentLog());

  async function close(): Promise<void> {
    await link.close();
    await rm(data, { recursive: true, force: true });
  }
  await link.started.catch(async (error) => {
    await close();
    throw error;
  });

  // Each context reads its handles once, and so has transactions of its own.
  const services: TestServices = {};
  let nextSession = 1;
  for (const definition of definitions) {
    const get = (): TestServices[string] => createHandle(link, definition, nextSession++);
    Object.defineProperty(services, definition.name, { get, enumerable: true });
  }
  return { services, close };
}
