import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-http-types";
import type { FetchQuestion } from "../../../../../sdk/capabilities/fetch.ts";
import { isHeaderName as isToken } from "../../../../../sdk/http/headers.ts";
import { NO_BYTES } from "../../../../core/bytes.ts";
import type { WireBody } from "../../../protocol.ts";
import { fail, type Scope } from "../../scope.ts";
import { Fields } from "./fields.ts";
import { nameOf } from "./method.ts";
import { OutgoingBody } from "./outgoing-body.ts";
import { BodySink } from "./sink.ts";

const MAX_METHOD_CHARS = 64;
const SCHEME = /^[a-z][a-z0-9+.-]{0,63}$/i;
const AUTHORITY = /^(?:\[[0-9a-f:.]{2,45}\]|[\w.~%!$&'()*+,;=-]{1,255})(?::(\d{1,5}))?$/i;

/** It starts with a slash or a question mark, so that it cannot lengthen the authority before it. */
const PATH_WITH_QUERY = /^(?:[/?][!-~\u0080-\uffff]{0,65533})?$/;

export class OutgoingRequest implements Wasi.OutgoingRequest {
  readonly #scope: Scope;
  readonly #headers: Fields;
  #method: Wasi.Method = { tag: "get" };
  #scheme: Wasi.Scheme | undefined;
  #authority: string | undefined;
  #pathWithQuery: string | undefined;
  #sink: BodySink | undefined;

  constructor(scope: Scope, headers: Fields) {
    this.#scope = scope;
    this.#headers = headers;
  }

  method(): Wasi.Method {
    return this.#method;
  }

  setMethod(method: Wasi.Method): void {
    const name = nameOf(method);
    this.#method = name.length <= MAX_METHOD_CHARS && isToken(name) ? method : fail();
  }

  scheme(): Wasi.Scheme | undefined {
    return this.#scheme;
  }

  setScheme(scheme: Wasi.Scheme | undefined): void {
    this.#scheme = scheme?.tag !== "other" || SCHEME.test(scheme.val) ? scheme : fail();
  }

  authority(): string | undefined {
    return this.#authority;
  }

  setAuthority(authority: string | undefined): void {
    const match = authority === undefined ? [] : AUTHORITY.exec(authority);
    this.#authority = match && Number(match[1] ?? 0) <= 65535 ? authority : fail();
  }

  pathWithQuery(): string | undefined {
    return this.#pathWithQuery;
  }

  setPathWithQuery(path: string | undefined): void {
    if (!PATH_WITH_QUERY.test(path ?? "")) fail();
    this.#scope.hold((path?.length ?? 0) - (this.#pathWithQuery?.length ?? 0));
    this.#pathWithQuery = path;
  }

  headers(): Fields {
    return Fields.immutable(this.#scope, this.#headers.list);
  }

  body(): OutgoingBody {
    if (this.#sink) fail();
    this.#sink = new BodySink(this.#scope, "request", this.#headers.list);
    return new OutgoingBody(this.#scope, this.#sink);
  }

  /** Starts the body on its way, or fails with the `error-code` for a request that cannot be made. */
  send(): FetchQuestion & { body: WireBody } {
    const scheme = (this.#scheme?.tag === "other" ? this.#scheme.val : (this.#scheme?.tag ?? "https")).toLowerCase();
    if (scheme !== "http" && scheme !== "https") fail({ tag: "HTTP-protocol-error" });
    if (!this.#authority) fail({ tag: "HTTP-request-URI-invalid" });
    const body = this.#sink?.send() ?? NO_BYTES;
    this.#sink = undefined;
    return {
      method: nameOf(this.#method),
      url: `${scheme}://${this.#authority}${this.#pathWithQuery ?? ""}`,
      headers: this.#headers.list,
      body: body instanceof Uint8Array ? body : body.ref,
    };
  }

  [Symbol.dispose](): void {
    this.setPathWithQuery(undefined);
    this.#headers[Symbol.dispose]();
    this.#sink?.abandon();
  }
}
