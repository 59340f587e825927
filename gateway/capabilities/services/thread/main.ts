/** The entry of the thread where every driver runs. */
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { movable } from "../../../core/bytes.ts";
import { Cancellation } from "../../../core/cancellation.ts";
import type { Definition, FromServices, ToServices } from "../messages.ts";
import type { Service } from "../service.ts";
import { Supervisor } from "./supervisor.ts";

const port = parentPort as MessagePort;

function post(message: FromServices): void {
  port.postMessage(message, message.type === "answer" ? movable(message.answer) : []);
}

async function open(definition: Definition): Promise<Service> {
  const note = (message: string): void => post({ type: "note", service: definition.name, level: "info", message });
  if (definition.kind === "database") return (await import("../../database/service.ts")).openDatabase(definition, note);
  if (definition.kind === "cache") return (await import("../../cache/service.ts")).openCache(definition);
  return (await import("../../storage/service.ts")).openStorage(definition);
}

const supervisors = new Map<string, Supervisor>();
for (const definition of workerData as Definition[]) {
  supervisors.set(definition.name, new Supervisor(definition, await open(definition), post));
}

const running = new Map<number, Cancellation>();

port.on("message", async (message: ToServices) => {
  switch (message.type) {
    case "ask": {
      const cancellation = new Cancellation();
      running.set(message.id, cancellation);
      const answer = await (supervisors.get(message.service) as Supervisor).answer(message, cancellation);
      running.delete(message.id);
      return post({ type: "answer", id: message.id, answer });
    }
    case "cancel":
      return running.get(message.id)?.cancel();
    case "end":
      for (const { service } of supervisors.values()) service.end?.(message.session);
      return;
    case "close":
      await Promise.all([...supervisors.values()].map((supervisor) => supervisor.close()));
      return post({ type: "closed" });
  }
});
