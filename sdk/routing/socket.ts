/** `socket`: a guest that serves WebSockets and server-sent events. The gateway holds the connections. */
import { bodyReader, parseBody } from "../capabilities/job.ts";
import { type Closure, type ConnectionEvent, PORT } from "../capabilities/sockets.ts";
import { type AnyBody, decodeBody, MalformedBody, opensJson, type Payload, toBytes } from "../http/body.ts";
import { JSON_TYPE } from "../http/media.ts";
import { isResponse, withDefaults } from "../http/outcome.ts";
import { type BodySource, unreadJson, whileReading } from "../http/unread.ts";
import type { HttpResponse } from "../http/wire.ts";
import type { Channel, Message } from "../runtime/channel.ts";
import { andThen, type Eventually } from "../runtime/eventually.ts";
import type { Host } from "../runtime/host.ts";
import { checkOptions } from "../runtime/options.ts";
import { type Client, openClient } from "./client.ts";
import type { Query } from "./parsed-request.ts";
import { type Contract, checkContract, type Parsed, refuseScopes, type Schema } from "./schema/contract.ts";
import { type Description, describeSocket } from "./schema/description.ts";
import { type Checked, createValidator, invalid, type Validator } from "./schema/validator.ts";
import { amend, type ScriptRequest } from "./script-request.ts";

export interface SocketOptions<Incoming = Schema | undefined, Fields = Schema | undefined, State = AnyBody>
  extends Pick<Contract, "scopes" | "summary"> {
  /** A message that does not fit is answered with the validation problem, and reaches no handler. */
  message?: Incoming;
  /** Of the request that connects. */
  query?: Fields;
  /** Returning a response refuses the connection with it. */
  onConnect?(req: ScriptRequest<null, Parsed<Fields, Query>>, client: Client<State>, host: Host): unknown;
  onMessage?(message: Parsed<Incoming, AnyBody>, client: Client<State>, host: Host): unknown;
  /** Runs once for every connection that was accepted. */
  onDisconnect?(client: Client<State>, host: Host, closed: Closure): unknown;
}

/** What `socket` gives. A test opens it with `createTestSocket`. */
export interface Socket {
  /** Without an event, `req` asks to connect. Gives the response that refuses that, or the problem with an event. */
  serveSocket(
    req: ScriptRequest,
    host: Host,
    channel: Channel,
    event?: ConnectionEvent,
    bytes?: Payload,
  ): Eventually<HttpResponse | undefined>;
  describe(): Description;
}

const HANDLERS = ["onConnect", "onMessage", "onDisconnect"] as const;

/** A limit that is met in reading a longer message is its sender's fault, as for a request's body. */
const SMALL_MESSAGE_CHARS = 4096;

/** Undefined for a text that is not JSON. */
function readJson(text: string): unknown {
  try {
    return text === "" ? undefined : decodeBody(text, JSON_TYPE, true);
  } catch (thrown) {
    if (thrown instanceof MalformedBody) return undefined;
    throw thrown;
  }
}

/** Without a schema, only the JSON of an object or an array is parsed, and not until code looks inside. */
function readUnchecked({ text, shape }: ConnectionEvent, bytes: Payload, reader: BodySource | undefined): unknown {
  if (text === undefined) return toBytes(bytes);
  if (shape) return unreadJson({ payload: text, parse: parseBody, whileReading: reader?.whileReading }, shape);
  return (opensJson(text) && readJson(text)) || text;
}

/** A text may be meant as it stands or as JSON, so the schema gets the likelier reading first, and then the other. */
function readChecked(validate: Validator, { text }: ConnectionEvent, bytes: Payload): Eventually<Checked> {
  const check = (body: unknown): Eventually<Checked> => validate({ body, contentType: JSON_TYPE });
  if (text === undefined) {
    return andThen(check(toBytes(bytes)), (checked) =>
      "refusal" in checked && checked.refusal.status === 415
        ? { refusal: invalid([{ field: "body", message: "must be text, not binary" }]) }
        : checked,
    );
  }
  const json = readJson(text);
  if (json === undefined) return check(text);
  const isStructure = opensJson(text);
  return andThen(check(isStructure ? json : text), (first) =>
    "refusal" in first
      ? andThen(check(isStructure ? text : json), (second) => ("refusal" in second && isStructure ? first : second))
      : first,
  );
}

export function socket<
  Incoming extends Schema | undefined = undefined,
  Fields extends Schema | undefined = undefined,
  State = AnyBody,
>(options: SocketOptions<Incoming, Fields, State>): Socket;
export function socket(options: SocketOptions): Socket {
  if (typeof options !== "object" || options === null) throw new TypeError("socket() takes an object of handlers");
  checkOptions("socket", options, [...HANDLERS, "message", "query", "scopes", "summary"]);
  const { message, query, scopes, summary } = options;
  const contract = { query, scopes, summary };
  checkContract("socket", contract, []);
  for (const name of HANDLERS) {
    if (typeof (options[name] ?? socket) !== "function") throw new TypeError(`"${name}" must be a function`);
  }
  if (message && !message["~standard"]) throw new TypeError('"message" must be a schema, such as z.object({ ... })');
  const validateQuery = createValidator(contract);
  const validateMessage = message && createValidator({ body: message });

  async function connect(req: ScriptRequest, host: Host, channel: Channel): Promise<HttpResponse | undefined> {
    const idOf = ({ value }: Message<string>): string => value;
    const id = await channel.ask(PORT, () => ({ value: ["connect"], body: "" }), idOf);
    const parts = await validateQuery({ query: req.query });
    if ("refusal" in parts) return parts.refusal;
    const { client, finish } = openClient(channel, id, req.user, "{}");
    const returned = await options.onConnect?.(amend(req, parts), client, host);
    if (isResponse(returned)) return withDefaults(returned);
    return finish(true);
  }

  function serveSocket(
    req: ScriptRequest,
    host: Host,
    channel: Channel,
    event?: ConnectionEvent,
    bytes: Payload = "",
  ): Eventually<HttpResponse | undefined> {
    const refusal = event?.closed ? undefined : refuseScopes(scopes, req.user);
    if (refusal || !event) return refusal ?? connect(req, host, channel);
    const { client, finish } = openClient(channel, event.id, req.user, event.state);

    const end = (returned: unknown): HttpResponse | undefined =>
      isResponse(returned) && returned.status >= 400 ? withDefaults(returned) : finish(false);
    if (event.closed) return andThen(options.onDisconnect?.(client, host, event.closed), end);
    const handle = (read: unknown): Eventually<HttpResponse | undefined> =>
      andThen(options.onMessage?.(read, client, host), end);
    const reader = (event.text?.length ?? 0) > SMALL_MESSAGE_CHARS ? bodyReader(channel) : undefined;
    if (!validateMessage) return handle(whileReading(reader, () => readUnchecked(event, bytes, reader)));
    return andThen(
      whileReading(reader, () => readChecked(validateMessage, event, bytes)),
      (checked) => ("refusal" in checked ? checked.refusal : handle(checked.body)),
    );
  }

  return { serveSocket, describe: () => describeSocket(contract, message) };
}
