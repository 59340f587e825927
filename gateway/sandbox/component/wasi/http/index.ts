import type { HostInterfaces, Scope } from "../../scope.ts";
import type { IoError } from "../io.ts";
import { type Entry, Fields } from "./fields.ts";
import { FutureTrailers, IncomingBody, IncomingRequest, IncomingResponse } from "./incoming.ts";
import { OutgoingResponse, ResponseOutparam } from "./incoming-handler.ts";
import { OutgoingBody } from "./outgoing-body.ts";
import { createOutgoingHandler, FutureIncomingResponse, OutgoingRequest, RequestOptions } from "./outgoing-handler.ts";
import { toErrorCode } from "./variants.ts";

/** The classes that a guest constructs are bound to its scope. `instanceof` sees through a bound class. */
function types(scope: Scope): object {
  return {
    Fields: Object.assign(Fields.bind(null, scope), { fromList: (list: Entry[]) => Fields.from(scope, list) }),
    OutgoingRequest: OutgoingRequest.bind(null, scope),
    OutgoingResponse: OutgoingResponse.bind(null, scope),
    FutureIncomingResponse,
    FutureTrailers,
    IncomingBody,
    IncomingRequest,
    IncomingResponse,
    OutgoingBody,
    RequestOptions,
    ResponseOutparam,
    httpErrorCode: (error: IoError) => toErrorCode(error.failure),
  };
}

export const wasiHttp: HostInterfaces = {
  "wasi:http/types": types,
  "wasi:http/outgoing-handler": createOutgoingHandler,
};
