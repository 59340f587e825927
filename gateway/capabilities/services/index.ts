import { ServiceError } from "../../../sdk/data/service.ts";
import type { Config } from "../../config/index.ts";
import { pack, unpack } from "../../core/parcel.ts";
import type { Mount } from "../../http/router.ts";
import { downloadMount } from "../../http/routes/downloads.ts";
import type { OperationHandler } from "../../invoke/operation.ts";
import type { Log } from "../../telemetry/log.ts";
import { Databases } from "./databases.ts";
import { defineServices } from "./definitions.ts";
import { ServiceLink } from "./link.ts";
import type { Asker, Definition, ServiceState } from "./messages.ts";
import { serviceOperation } from "./operation.ts";

const GATEWAY: Asker = { session: 0, tenant: null, origin: "" };

/** The databases, caches and stores of `[services]`. */
export interface Services {
  operation: OperationHandler<"service">;
  databases: Databases;
  /** Serves the embedded stores' presigned URLs. */
  downloads: Mount;
  /** Says where the gateway listens, which is where those URLs point unless `public_url` is set. */
  servedAt(url: string): void;
  health(): Record<string, ServiceState>;
  /** Deletes a tenant's cache entries and files. Rejects if some could not be reached; it can then be called again. */
  forgetTenant(id: string): Promise<void>;
  close(): Promise<void>;
}

/** Resolves once every service that can be reached is migrated. With none declared, it starts nothing. */
export async function openServices(config: Config, log: Log): Promise<Services> {
  const definitions = defineServices(config);
  const link = definitions.length > 0 ? new ServiceLink(definitions, log) : undefined;
  await link?.started.catch(async (error) => {
    await link.close();
    throw error;
  });

  let gatewayUrl = "";
  const originOf = (service: string): string => config.services[service]?.public_url ?? gatewayUrl;

  async function ask<Result>({ kind, name }: Definition, method: string, ...args: unknown[]): Promise<Result> {
    const question = { kind, service: name, method, ...pack(args) };
    const answer = await (link as ServiceLink).ask(question, GATEWAY);
    if ("failure" in answer) throw new ServiceError(answer.failure.code, answer.failure.message);
    return unpack(answer);
  }

  const databases = new Databases(definitions, (question) => (link as ServiceLink).ask(question, GATEWAY));
  return {
    operation: serviceOperation({ definitions, link, originOf, databases }),
    databases,
    downloads: downloadMount((service, ...signed) => {
      const store = definitions.find(({ name, kind, url }) => name === service && kind === "storage" && !url);
      return store && ask(store, "redeem", ...signed);
    }),
    servedAt(url) {
      gatewayUrl = url;
    },
    health: () => Object.fromEntries(link?.states ?? []),
    async forgetTenant(id) {
      const keyed = definitions.filter(({ kind }) => kind !== "database");
      await Promise.all(keyed.map((definition) => ask(definition, "forgetTenant", id)));
    },
    close: async () => link?.close(),
  };
}
