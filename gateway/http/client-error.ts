import { randomUUID } from "node:crypto";
import { type IncomingMessage, maxHeaderSize, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import type { Fault } from "../core/fault.ts";
import { problemResponse } from "../core/problem.ts";

type HttpSocket = Duplex & { bytesRead?: number; _httpMessage?: { headersSent: boolean } };

function faultFor({ code, reason }: NodeJS.ErrnoException & { reason?: string }): Fault {
  if (code === "ERR_HTTP_REQUEST_TIMEOUT")
    return { code: "REQUEST_TIMEOUT", detail: "The request arrived too slowly." };
  if (code === "HPE_HEADER_OVERFLOW") {
    return { code: "PAYLOAD_TOO_LARGE", status: 431, detail: `The URL and headers may have ${maxHeaderSize} bytes.` };
  }
  return { code: "BAD_REQUEST", detail: `The request is not valid HTTP${reason ? `: ${reason}` : ""}.` };
}

/** What is wrong with a request that Node's parser let through. */
export function refuseHead(
  { rawHeaders, headers, httpVersion }: IncomingMessage,
  maxHeaders: number,
): Fault | undefined {
  if (rawHeaders.length > 2 * maxHeaders) {
    return { code: "PAYLOAD_TOO_LARGE", status: 431, detail: `A request may have ${maxHeaders} headers.` };
  }
  const lacksHost = headers.host === undefined && httpVersion === "1.1";
  return lacksHost ? { code: "BAD_REQUEST", detail: "The request has no Host header." } : undefined;
}

/** Answers what Node's parser refused with a problem document, unless a response is under way or nothing was sent. */
export function answerClientError(error: Error, socket: HttpSocket): void {
  if (socket.writable && socket.bytesRead !== 0 && !socket._httpMessage?.headersSent) {
    const requestId = randomUUID();
    const { status, headers, body } = problemResponse(faultFor(error), { instance: "/", requestId });
    headers.push(["x-request-id", requestId], ["content-length", String(body.length)], ["connection", "close"]);
    const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...headers.map((header) => header.join(": "))];
    socket.write(Buffer.concat([Buffer.from(`${head.join("\r\n")}\r\n\r\n`), body]));
  }
  socket.destroy();
}
