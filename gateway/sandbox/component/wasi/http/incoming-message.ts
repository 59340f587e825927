import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { findHeader, type HeaderList } from "../../../../../sdk/http/headers.ts";
import type { GuestRequest, GuestResponse } from "../../../../core/body.ts";
import type { WireBody } from "../../../protocol.ts";
import { fail, type Scope } from "../../capability.ts";
import { Fields } from "./fields.ts";
import { Arrival, IncomingBody } from "./incoming-body.ts";
import { toMethod } from "./method.ts";

class IncomingMessage {
  readonly #scope: Scope;
  readonly #headers: HeaderList;
  #arrival: Arrival | undefined;

  constructor(scope: Scope, headers: HeaderList, arrival: Arrival) {
    this.#scope = scope;
    this.#headers = headers;
    this.#arrival = arrival;
  }

  headers(): Fields {
    return Fields.immutable(this.#scope, this.#headers);
  }

  consume(): IncomingBody {
    const body = new IncomingBody(this.#scope, this.#arrival ?? fail());
    this.#arrival = undefined;
    return body;
  }

  [Symbol.dispose](): void {
    this.#arrival?.close();
  }
}

export class IncomingRequest extends IncomingMessage implements Wasi.IncomingRequest {
  readonly #request: GuestRequest<WireBody>;

  constructor(scope: Scope, request: GuestRequest<WireBody>) {
    super(scope, request.headers, new Arrival(scope, request.body));
    this.#request = request;
  }

  method(): Wasi.Method {
    return toMethod(this.#request.method);
  }

  pathWithQuery(): string {
    return this.#request.path;
  }

  scheme(): Wasi.Scheme {
    return { tag: "HTTP" };
  }

  /** SDKs build a URL from this and fail without one, so a call that names no host still has an authority. */
  authority(): string {
    return findHeader(this.#request.headers, "host") || "localhost";
  }
}

export class IncomingResponse extends IncomingMessage implements Wasi.IncomingResponse {
  readonly #status: number;

  constructor(scope: Scope, { status, headers }: Omit<GuestResponse, "body">, arrival: Arrival) {
    super(scope, headers, arrival);
    this.#status = status;
  }

  status(): number {
    return this.#status;
  }
}
