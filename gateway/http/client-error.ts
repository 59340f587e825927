import { randomUUID } from "node:crypto";
import { maxHeaderSize, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import type { Fault } from "../core/fault.ts";
import { problemResponse } from "../core/problem.ts";

function faultFor({ code, reason }: NodeJS.ErrnoException & { reason?: string }): Fault {
  if (code === "ERR_HTTP_REQUEST_TIMEOUT")
    return { code: "REQUEST_TIMEOUT", detail: "The request arrived too slowly." };
  if (code === "HPE_HEADER_OVERFLOW") {
    return { code: "PAYLOAD_TOO_LARGE", status: 431, detail: `The URL and headers may have ${maxHeaderSize} bytes.` };
  }
  return { code: "BAD_REQUEST", detail: `The request is not valid HTTP${reason ? `: ${reason}` : ""}.` };
}

/** Answers what Node's parser refused with a problem document, unless a response is already under way. */
export function answerClientError(error: Error, socket: Duplex & { _httpMessage?: { headersSent: boolean } }): void {
  if (socket.writable && !socket._httpMessage?.headersSent) {
    const requestId = randomUUID();
    const { status, headers, body } = problemResponse(faultFor(error), { instance: "/", requestId });
    headers.push(["x-request-id", requestId], ["content-length", String(body.length)], ["connection", "close"]);
    const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...headers.map((header) => header.join(": "))];
    socket.write(Buffer.concat([Buffer.from(`${head.join("\r\n")}\r\n\r\n`), body]));
  }
  socket.destroy();
}
