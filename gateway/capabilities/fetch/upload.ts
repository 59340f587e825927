import type { Socket } from "node:net";
import type { HeaderList } from "../../../sdk/http/headers.ts";
import type { BodyStream } from "../../core/body.ts";
import { TransferFailure } from "../../core/transfer.ts";
import type { Connection } from "./pool.ts";
import { fieldsFault, outgoingFields } from "./request.ts";

const LAST_CHUNK = "\r\n0\r\n";

/** A streamed request body for undici, which pulls each chunk only when the socket has room for it. */
export async function* upload(body: BodyStream, connection: Connection): AsyncGenerator<Uint8Array> {
  yield* body;
  if (!body.trailers?.length || !connection.socket) return;
  const fault = fieldsFault(body.trailers);
  if (fault) throw new TransferFailure(fault.errorCode, fault.message);
  const trailers = outgoingFields(body.trailers).filter(([name]) => name !== "content-length");
  addTrailers(connection.socket, trailers);
}

/**
 * undici has no way to send trailers. Its next write ends the body, so they are put into that one. If the body is not
 * chunked, and so has no place for them, the write is left alone.
 */
function addTrailers(socket: Socket, trailers: HeaderList): void {
  const lines = trailers.map(([name, value]) => `${name}: ${value}\r\n`).join("");
  socket.write = (data: string | Uint8Array): boolean => {
    Reflect.deleteProperty(socket, "write");
    return socket.write(data === `${LAST_CHUNK}\r\n` ? `${LAST_CHUNK}${lines}\r\n` : data, "latin1");
  };
}
