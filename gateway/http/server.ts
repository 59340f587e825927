import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { now } from "../core/clock.ts";
import { UserError } from "../core/diagnostic.ts";
import { internalError, isFault } from "../core/fault.ts";
import { problemResponse } from "../core/problem.ts";
import type { Log } from "../telemetry/log.ts";
import { answerClientError } from "./client-error.ts";
import { Exchange, type Reply, type Route } from "./exchange.ts";
import { sendResponse } from "./send.ts";

/** How long a client may go on sending a body that was refused, so that it gets to read the refusal. */
const LINGER_MS = 5000;

export interface HttpOptions {
  route: Route;
  log: Log;
  accessLog: boolean;
  maxBodyBytes: number;
  /** Puts causes in error responses. */
  dev: boolean;
}

/** Accepts requests, hands each to `route`, and sees that each gets exactly one response. */
export class HttpServer {
  inFlight = 0;
  /** Once set, every response closes its connection. */
  draining = false;
  readonly #options: HttpOptions;
  readonly #server: Server;

  constructor(options: HttpOptions) {
    this.#options = options;
    const accept = (request: IncomingMessage, response: ServerResponse): void => void this.#serve(request, response);
    this.#server = createServer(accept).on("checkContinue", accept).on("clientError", answerClientError);
  }

  /** Resolves with the server's URL. */
  listen(host: string, port: number): Promise<string> {
    return new Promise((resolve, reject) => {
      const refuse = (error: NodeJS.ErrnoException): void => reject(new UserError(whyNotListening(error, host, port)));
      this.#server.once("error", refuse);
      this.#server.listen({ host, port, backlog: 4096 }, () => {
        this.#server.off("error", refuse).on("error", (error) => this.#options.log.error("%s", error.message));
        const { port } = this.#server.address() as AddressInfo;
        resolve(`http://${host.includes(":") ? `[${host}]` : host}:${port}`);
      });
    });
  }

  /** Stops listening, and cuts whatever is still in flight. */
  close(): Promise<void> {
    return new Promise((resolve) => {
      this.#server.close(() => resolve());
      this.#server.closeAllConnections();
    });
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const exchange = new Exchange(request, response, this.#options.maxBodyBytes);
    this.inFlight++;
    whenOver(request, response, () => this.#finish(exchange));
    try {
      this.#reply(exchange, await this.#options.route(exchange));
    } catch (bug) {
      const fault = internalError(bug);
      this.#options.log.error({ requestId: exchange.caller.requestId, stack: fault.cause }, "The gateway failed");
      if (response.headersSent) response.destroy();
      else this.#reply(exchange, fault);
    }
  }

  #reply(exchange: Exchange, reply: Reply): void {
    if (reply === "sent") return;
    if (this.draining) exchange.replyHeaders.push(["connection", "close"]);
    if (!isFault(reply)) return sendResponse(exchange, reply);
    exchange.fault ??= reply;
    const occurrence = { instance: exchange.path, requestId: exchange.caller.requestId, showCause: this.#options.dev };
    sendResponse(exchange, problemResponse(exchange.fault, occurrence));
  }

  #finish(exchange: Exchange): void {
    const { request, response, caller, method, path } = exchange;
    this.inFlight--;
    exchange.close();
    if (!request.complete) setTimeout(() => request.complete || request.destroy(), LINGER_MS).unref();
    if (!this.#options.accessLog) return;
    const line = {
      requestId: caller.requestId,
      method,
      path,
      status: response.headersSent ? response.statusCode : 499,
      code: exchange.fault?.code,
      ms: Math.round((now() - exchange.startedAt) * 10) / 10,
      clientIp: caller.clientIp,
      tenant: caller.tenant ?? undefined,
    };
    this.#options.log.info(line, "request");
  }
}

/** A pipelined response that still waits for its turn gets no event of its own when the connection goes. */
function whenOver({ socket }: IncomingMessage, response: ServerResponse, listener: () => void): void {
  if (response.socket) return void response.on("close", listener);
  const over = (): void => {
    socket.off("close", over);
    response.off("close", over);
    listener();
  };
  socket.setMaxListeners(0).on("close", over);
  response.on("close", over);
}

function whyNotListening({ code, message }: NodeJS.ErrnoException, host: string, port: number): string {
  if (code === "EADDRINUSE") return `Port ${port} on ${host} is already in use: stop what uses it, or pass --port.`;
  if (code === "EACCES") return `This user may not listen on port ${port}: pass --port with one above 1023.`;
  if (code === "EADDRNOTAVAIL" || code === "ENOTFOUND") return `"${host}" is not an address of this machine.`;
  return `Cannot listen on ${host}:${port}: ${message}.`;
}
