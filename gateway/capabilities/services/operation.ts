import { serviceNotFound } from "../../../sdk/data/service.ts";
import type { Invocation, OperationHandler } from "../../invoke/operation.ts";
import type { Target } from "../../invoke/target.ts";
import type { Databases } from "./databases.ts";
import type { ServiceLink } from "./link.ts";
import type { Definition, ServiceQuestion } from "./messages.ts";

export interface ServiceAccess {
  definitions: Definition[];
  link: ServiceLink | undefined;
  databases: Databases;
  originOf(service: string): string;
}

interface Session {
  id: number;
  /** The answer to its latest question. */
  latest: Promise<unknown>;
}

/** SQL cannot be confined to a key space, so a tenant's module has no database. */
function findGranted(
  definitions: Definition[],
  target: Target,
  { kind, service }: ServiceQuestion,
): string | undefined {
  if (kind === "database" && target.tenant !== null) return undefined;
  const granted = definitions.filter(
    ({ name, ...each }) =>
      each.kind === kind && (name === service || !service) && target.settings.services.includes(name),
  );
  return granted.length === 1 ? granted[0]?.name : undefined;
}

/** Passes a guest's question on, unread, to a service that it was granted. */
export function serviceOperation({
  definitions,
  link,
  databases,
  originOf,
}: ServiceAccess): OperationHandler<"service"> {
  const sessions = new WeakMap<Invocation, Session>();
  let nextSession = 1;

  /** Only a transaction outlasts its question, so a call needs no session before it begins one. */
  function openSession(invocation: Invocation): Session {
    const session: Session = { id: nextSession++, latest: Promise.resolve() };
    sessions.set(invocation, session);
    invocation.ended.on(() => void session.latest.then(() => link?.end(session.id)));
    return session;
  }

  return async (question, { cancellation }, invocation) => {
    const service = findGranted(definitions, invocation.target, question);
    if (!service || !link) {
      const { code, message } = serviceNotFound(question.kind, question.service);
      return { failure: { code, message } };
    }
    const session = sessions.get(invocation) ?? (question.method === "begin" ? openSession(invocation) : undefined);
    const asker = { session: session?.id ?? 0, tenant: invocation.target.tenant, origin: originOf(service) };
    if (!session) return link.ask({ ...question, service }, asker, cancellation);
    const answer = databases.follow(invocation, { ...question, service }, (each) =>
      link.ask(each, asker, cancellation),
    );
    session.latest = answer;
    return answer;
  };
}
