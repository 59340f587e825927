import { randomUUID } from "node:crypto";
import {
  createServer,
  type IncomingMessage,
  maxHeaderSize,
  type Server,
  type ServerResponse,
  STATUS_CODES,
} from "node:http";
import { createServer as createSecureServer, type Server as SecureServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { Config } from "../config/index.ts";
import { UserError } from "../core/diagnostic.ts";
import { type Fault, internalError, isFault } from "../core/fault.ts";
import type { GuestResponse, HostBody } from "../core/http.ts";
import { problemResponse } from "../core/problem.ts";
import type { Log } from "../telemetry/log.ts";
import { Compression } from "./compression/index.ts";
import { type ClientConnection, ClientConnections } from "./connections.ts";
import { type Destination, Exchange, type Reply, type Route, type TakeOver } from "./exchange.ts";
import { BodyBudget, CLIENT_LIMITS, SMALL_BODY_BYTES } from "./limits.ts";
import { headOf, sendResponse } from "./send.ts";
import type { Credentials } from "./tls.ts";
import { detach, GatewayRequest, readOffers, responseTo, type Upgrade } from "./upgrade.ts";

const RESPONSE_OVER_BUDGET: Fault = {
  code: "UNAVAILABLE",
  detail: "The request was carried out, but the gateway has no room for another large response.",
};

const CLOSE_WITHIN_MS = 1000;

/** Called as each request arrives. Returns the function to call when it is over. */
export type RequestObserver = (exchange: Exchange) => () => void;

interface HttpOptions {
  resolve(exchange: Exchange): Destination;
  /** Has the request served at its destination. */
  route: Route;
  credentials: Credentials | undefined;
  compresses: boolean;
  log: Log;
  observe: RequestObserver;
  maxBodyBytes: number;
  capacity: Pick<Config["server"], "max_concurrent_requests" | "max_threads">;
  /** How many of the process's files the connections that have been taken over hold. */
  filesOfSockets(): number;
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
  readonly #limits = { ...CLIENT_LIMITS };
  readonly #budget: BodyBudget;
  readonly #connections: ClientConnections;
  readonly #compression: Compression | undefined;
  #paceCheck: NodeJS.Timeout | undefined;

  constructor(options: HttpOptions) {
    this.#options = options;
    const limits = this.#limits;
    const { max_concurrent_requests: slots, max_threads: threads } = options.capacity;
    const streams = Math.min(Math.ceil(threads / 4), Math.floor(slots / 2));
    this.#budget = new BodyBudget(options.maxBodyBytes, limits.bufferedBytes, streams, Math.ceil(slots / 8));
    this.#connections = new ClientConnections(limits, this.#budget, slots, options.filesOfSockets);
    this.#compression = options.compresses ? new Compression() : undefined;

    const accept = (request: IncomingMessage, response: ServerResponse): void => this.#accept(request, response);
    // Node's own answers to a missing Host or an unknown Expect have no problem document. `checkPace` times bodies.
    const timeouts = { headersTimeout: limits.headersMs, keepAliveTimeout: limits.keepAliveMs, requestTimeout: 0 };
    const settings = {
      ...timeouts,
      connectionsCheckingInterval: limits.checkEveryMs,
      requireHostHeader: false,
      IncomingMessage: GatewayRequest as typeof IncomingMessage,
    };
    const { credentials } = options;
    this.#server = credentials
      ? createSecureServer({
          ...settings,
          cert: credentials.cert,
          key: credentials.key,
          handshakeTimeout: limits.headersMs,
        })
          .on("secureConnection", (socket) => this.#connections.secure(socket))
          .prependListener("tlsClientError", (_, socket) => socket.destroy())
      : createServer(settings);
    this.#server
      .on("request", accept)
      .on("checkContinue", accept)
      .on("checkExpectation", accept)
      .on("upgrade", (request, socket, head) => this.#acceptUpgrade(request, socket as Socket, head))
      .on("connection", (socket) => this.#connections.accept(socket))
      .on("clientError", (error, socket) => answerClientError(error, socket, limits.lingerMs));
    // Past its own count Node drops headers in silence, which could hide the X-Forwarded-For that a proxy appended.
    this.#server.maxHeadersCount = 0;
  }

  /** Resolves with the server's URL. */
  listen(host: string, port: number): Promise<string> {
    return new Promise((resolve, reject) => {
      const refuse = (error: NodeJS.ErrnoException): void => reject(new UserError(whyNotListening(error, host, port)));
      this.#server.once("error", refuse);
      this.#server.listen({ host, port, backlog: 4096 }, () => {
        this.#server.off("error", refuse).on("error", (error) => this.#options.log.error("%s", error.message));
        this.#paceCheck = setInterval(() => this.#connections.checkPace(), this.#limits.checkEveryMs).unref();
        const { port } = this.#server.address() as AddressInfo;
        resolve(`${this.#options.credentials ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${port}`);
      });
    });
  }

  /** For the connections that come from now on. The server must have begun with credentials. */
  useCredentials({ cert, key }: Credentials): void {
    (this.#server as SecureServer).setSecureContext({ cert, key });
  }

  /** Stops listening, and cuts whatever is still in flight. Resolves within `CLOSE_WITHIN_MS`. */
  close(): Promise<void> {
    clearInterval(this.#paceCheck);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, CLOSE_WITHIN_MS);
      this.#server.close(() => {
        clearTimeout(timer);
        resolve();
      });
      this.#connections.dropAll();
    });
  }

  /** A pipelined request waits for its turn, so that one connection is never more than one request's work. */
  #accept(request: IncomingMessage, response: ServerResponse): void {
    const connection = this.#connections.begin(request.socket);
    if (!connection) return;
    if (response.socket) void this.#serve(connection, request, response);
    else response.once("socket", () => this.#serve(connection, request, response));
  }

  /** An upgrade that is pipelined ends its connection: Node has let go of the socket, and no longer orders its responses. */
  #acceptUpgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    const connection = this.#connections.begin(socket);
    if (connection?.requests !== 1) return void socket.on("error", () => undefined).destroy();
    void this.#serve(
      connection,
      request,
      responseTo(request, socket, head),
      readOffers(request.headers["sec-websocket-protocol"]),
    );
  }

  async #serve(
    connection: ClientConnection,
    request: IncomingMessage,
    response: ServerResponse,
    upgrade?: Upgrade,
  ): Promise<void> {
    if (!connection.socket.writable) return;
    const exchange = new Exchange(request, response, this.#budget, this.#options.resolve);
    exchange.upgrade = upgrade;
    connection.exchange = exchange;
    this.inFlight++;
    const account = this.#options.observe(exchange);
    const finish = (): void => {
      this.#finish(connection, exchange);
      account();
    };
    response.on("close", finish);
    try {
      const sentTags = this.#compression?.prepare(exchange);
      const reply = await (refuseHead(request, this.#limits.headerCount) ?? this.#options.route(exchange));
      if (exchange.takeOver) return this.#handOver(connection, exchange, reply as GuestResponse, finish);
      const encoded = isFault(reply) ? reply : (this.#compression?.encode(exchange, reply, sentTags) ?? reply);
      this.#reply(exchange, encoded instanceof Promise ? await encoded : encoded);
    } catch (bug) {
      const fault = internalError(bug);
      this.#options.log.error({ requestId: exchange.caller.requestId, stack: fault.cause }, "The gateway failed");
      if (response.headersSent) response.destroy();
      else this.#reply(exchange, fault);
    }
  }

  #reply(exchange: Exchange, reply: Reply): void {
    if (!isFault(reply) && !reserveForResponse(exchange, reply.body))
      return this.#reply(exchange, RESPONSE_OVER_BUDGET);
    if (this.draining) exchange.replyHeaders.push(["connection", "close"]);
    if (!isFault(reply)) return sendResponse(exchange, reply);
    exchange.fault ??= reply;
    const occurrence = { instance: exchange.path, requestId: exchange.caller.requestId, showCause: this.#options.dev };
    sendResponse(exchange, problemResponse(exchange.fault, occurrence));
  }

  /** Ends the request, and gives its connection to a WebSocket or an event stream. */
  #handOver(connection: ClientConnection, exchange: Exchange, reply: GuestResponse, finish: () => void): void {
    const { response, request } = exchange;
    const head = headOf(exchange, reply.headers);
    if (!response.closed) {
      response.off("close", finish).statusCode = reply.status;
      if (reply.status === 101) detach(response, request.socket);
      else response.writeHead(reply.status, [...head, "connection", "close"]);
      finish();
      this.#connections.release(connection);
    }
    (exchange.takeOver as TakeOver)(toPairs(head));
  }

  #finish(connection: ClientConnection, exchange: Exchange): void {
    const { request } = exchange;
    this.inFlight--;
    this.#connections.end(connection);
    exchange.close();
    if (!request.complete) setTimeout(() => request.complete || request.destroy(), this.#limits.lingerMs).unref();
  }
}

function toPairs(head: string[]): HeaderList {
  return head.flatMap((name, at): HeaderList => (at % 2 === 0 ? [[name, head[at + 1] as string]] : []));
}

/** Reserves memory for a large response, after releasing what the request's body held. */
function reserveForResponse({ reservation }: Exchange, body: HostBody): boolean {
  if (!(body instanceof Uint8Array) || body.length <= SMALL_BODY_BYTES) return true;
  reservation.returnBytes();
  return reservation.takeBytes(body.length);
}

function whyNotListening({ code, message }: NodeJS.ErrnoException, host: string, port: number): string {
  if (code === "EADDRINUSE") return `Port ${port} on ${host} is already in use: stop what uses it, or pass --port.`;
  if (code === "EACCES") return `This user may not listen on port ${port}: pass --port with one above 1023.`;
  if (code === "EADDRNOTAVAIL" || code === "ENOTFOUND") return `"${host}" is not an address of this machine.`;
  return `Cannot listen on ${host}:${port}: ${message}.`;
}

type HttpSocket = Duplex & { bytesRead?: number; _httpMessage?: { headersSent: boolean } };

function faultFor({ code, reason }: NodeJS.ErrnoException & { reason?: string }): Fault {
  if (code === "ERR_HTTP_REQUEST_TIMEOUT")
    return { code: "REQUEST_TIMEOUT", detail: "The request arrived too slowly." };
  if (code === "HPE_HEADER_OVERFLOW") {
    return { code: "PAYLOAD_TOO_LARGE", status: 431, detail: `The URL and headers may have ${maxHeaderSize} bytes.` };
  }
  return { code: "BAD_REQUEST", detail: `The request is not valid HTTP${reason ? `: ${reason}` : ""}.` };
}

/** Refuses a request that Node's parser accepted, but that has too many headers, or not exactly one Host. */
function refuseHead({ headers, rawHeaders, httpVersion }: IncomingMessage, maxHeaders: number): Fault | undefined {
  if (rawHeaders.length > 2 * maxHeaders) {
    return { code: "PAYLOAD_TOO_LARGE", status: 431, detail: `A request may have ${maxHeaders} headers.` };
  }
  // Node undoes only the chunks, so a guest would take a body in another coding for the content (RFC 9112, 6.1).
  if (headers["transfer-encoding"]?.includes(",")) {
    return { code: "BAD_REQUEST", status: 501, detail: "The only Transfer-Encoding that is understood is chunked." };
  }
  let hosts = 0;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] as string;
    if (name.length === 4 && name.toLowerCase() === "host") hosts++;
  }
  if (hosts === 1 || (hosts === 0 && httpVersion !== "1.1")) return undefined;
  return { code: "BAD_REQUEST", detail: `The request has ${hosts === 0 ? "no" : "more than one"} Host header.` };
}

/** Answers what Node's parser refused with a problem document, unless a response is under way or nothing was sent. */
function answerClientError(error: NodeJS.ErrnoException, socket: HttpSocket, lingerMs: number): void {
  // The parser reports it again for each chunk that follows.
  const isHeadTooLarge = error.code === "HPE_HEADER_OVERFLOW";
  if (isHeadTooLarge && socket.writableEnded) return;
  if (socket.writable && socket.bytesRead !== 0 && !socket._httpMessage?.headersSent) {
    const requestId = randomUUID();
    const { status, headers, body } = problemResponse(faultFor(error), { instance: "/", requestId });
    headers.push(["x-request-id", requestId], ["content-length", String(body.length)], ["connection", "close"]);
    const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...headers.map((header) => header.join(": "))];
    socket.write(Buffer.concat([Buffer.from(`${head.join("\r\n")}\r\n\r\n`), body]));
  }
  if (!isHeadTooLarge || socket._httpMessage) return void socket.destroy();
  // The client is likely to be sending still, and a reset would keep it from reading the answer.
  socket.end();
  setTimeout(() => socket.destroy(), lingerMs).unref();
}
