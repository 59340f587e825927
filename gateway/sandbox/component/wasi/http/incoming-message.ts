import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import { findHeader, type HeaderList } from "../../../../../sdk/http/headers.ts";
import type { GuestRequest, GuestResponse } from "../../../../core/http.ts";
import type { WireBody } from "../../../protocol.ts";
import { fail, type Scope } from "../../scope.ts";
import { Fields } from "./fields.ts";
import { BodySource, IncomingBody } from "./incoming-body.ts";
import { toMethod } from "./method.ts";

class IncomingMessage {
  readonly #scope: Scope;
  readonly #headers: HeaderList;
  #source: BodySource | undefined;

  constructor(scope: Scope, headers: HeaderList, source: BodySource) {
    this.#scope = scope;
    this.#headers = headers;
    this.#source = source;
  }

  headers(): Fields {
    return Fields.immutable(this.#scope, this.#headers);
  }

  consume(): IncomingBody {
    const body = new IncomingBody(this.#scope, this.#source ?? fail());
    this.#source = undefined;
    return body;
  }

  [Symbol.dispose](): void {
    this.#source?.close();
  }
}

export class IncomingRequest extends IncomingMessage implements Wasi.IncomingRequest {
  readonly #request: GuestRequest<WireBody>;

  constructor(scope: Scope, request: GuestRequest<WireBody>) {
    super(scope, request.headers, new BodySource(scope, request.body));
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

  constructor(scope: Scope, { status, headers }: Omit<GuestResponse, "body">, source: BodySource) {
    super(scope, headers, source);
    this.#status = status;
  }

  status(): number {
    return this.#status;
  }
}
