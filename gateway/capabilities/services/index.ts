import { toServiceError } from "../../../sdk/data/service.ts";
import type { Config } from "../../config/index.ts";
import { pack, unpack } from "../../core/bytes.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Invocation } from "../../invoke/invocation.ts";
import type { ConnectServices } from "../../sandbox/pool/thread.ts";
import type { ServiceAnswer, ServiceWait } from "../../sandbox/protocol.ts";
import type { Log } from "../../telemetry/log.ts";
import type { Download } from "../storage/backend.ts";
import { Databases } from "./databases.ts";
import { defineServices } from "./definitions.ts";
import { ServiceLink } from "./link.ts";
import type { Asker, Definition, ServiceCall, ServiceState } from "./messages.ts";
import { ONE_AT_A_TIME } from "./service.ts";

const GATEWAY: Asker = { session: 0, tenant: null };

/** An invocation's use of services. */
interface Session {
  /** Whether the call's end must clean up. A transaction is the only thing that outlasts a question. */
  hasBegunTransaction: boolean;
  open: Promise<ServiceAnswer> | undefined;
}

/** The databases, caches and stores of `[services]`. */
export interface Services {
  /** Passes on a guest's call, unread, to a service that it was granted. */
  ask(call: ServiceCall, job: number, invocation: Invocation, cancellation: Cancellation): Promise<ServiceAnswer>;
  /** Undefined when there are no services. */
  connectThread: ConnectServices | undefined;
  databases: Databases;
  /** What a presigned URL leads to. Undefined when there is no such embedded store. */
  redeem(service: string, key: string, expires: string, signature: string): Promise<Download> | undefined;
  /** Says where the gateway listens, which is where those URLs point unless `public_url` is set. */
  servedAt(url: string): void;
  health(): Record<string, ServiceState>;
  /** Deletes a tenant's cache entries and files. Rejects if some could not be reached; it can then be called again. */
  forgetTenant(id: string): Promise<void>;
  /** Only what this gateway holds in memory, for a tenant that another has deleted. Never rejects. */
  forgetCached(id: string): Promise<void>;
  close(): Promise<void>;
}

/** Resolves once every service that can be reached is migrated. With none declared, it starts nothing. */
export async function openServices(
  config: Config,
  log: Log,
  onWaits?: (waits: ServiceWait[]) => void,
): Promise<Services> {
  const definitions = defineServices(config);
  const link = definitions.length > 0 ? new ServiceLink(definitions, log, onWaits) : undefined;
  await link?.started.catch(async (error) => {
    await link.close();
    throw error;
  });

  function servedAt(url: string): void {
    const origins = definitions.map(({ name }) => [name, config.services[name]?.public_url ?? url]);
    link?.setOrigins(Object.fromEntries(origins));
  }
  servedAt("");

  async function askOwn<Result>({ name }: Definition, method: string, ...args: unknown[]): Promise<Result> {
    const answer = await (link as ServiceLink).ask({ service: name, method, body: pack(args) }, GATEWAY);
    if ("code" in answer) throw toServiceError(answer);
    return unpack(answer.body);
  }

  const newSession = (): Session => ({ hasBegunTransaction: false, open: undefined });

  async function ask(
    call: ServiceCall,
    job: number,
    invocation: Invocation,
    cancellation: Cancellation,
  ): Promise<ServiceAnswer> {
    const session = invocation.local(newSession);
    if (session.open) return ONE_AT_A_TIME;
    if (!session.hasBegunTransaction && call.method === "begin") {
      session.hasBegunTransaction = true;
      invocation.ended.on(() => void Promise.resolve(session.open).then(() => link?.end(job)));
    }
    const { target, context, deadline } = invocation;
    const asker = { session: job, tenant: target.tenant, callingTenant: context.caller.tenant, deadline };
    const send = (each: ServiceCall): Promise<ServiceAnswer> => (link as ServiceLink).ask(each, asker, cancellation);
    session.open = session.hasBegunTransaction ? databases.follow(invocation, call, send) : send(call);
    const answer = await session.open;
    session.open = undefined;
    return answer;
  }

  const databases = new Databases(definitions, (question) => (link as ServiceLink).ask(question, GATEWAY));
  return {
    ask,
    connectThread: link?.connectThread,
    databases,
    redeem(service, ...signed) {
      const store = definitions.find(({ name, kind, url }) => name === service && kind === "storage" && !url);
      return store && askOwn(store, "redeem", ...signed);
    },
    servedAt,
    health: () => Object.fromEntries(link?.states ?? []),
    async forgetTenant(id) {
      const keyed = definitions.filter(({ kind }) => kind !== "database");
      await Promise.all(keyed.map((definition) => askOwn(definition, "forgetTenant", id)));
    },
    async forgetCached(id) {
      const inMemory = definitions.filter(({ kind, url }) => kind === "cache" && !url);
      await Promise.allSettled(inMemory.map((definition) => askOwn(definition, "forgetTenant", id)));
    },
    close: async () => link?.close(),
  };
}
