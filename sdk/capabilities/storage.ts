/** `host.storage`: a folder, or an S3 bucket. */
import { asNumber, asText, connectService, findTestService, type TestServiceOptions } from "../data/service.ts";
import { type AnyBody, decodeBody, encodeMessage, type Payload, toBytes } from "../http/body.ts";
import { findHeader } from "../http/headers.ts";
import { BYTES_TYPE, JSON_TYPE, readText } from "../http/media.ts";
import { type Channel, type Fake, type Message, nothing } from "../runtime/channel.ts";
import { checkOptions } from "../runtime/options.ts";
import { keyOf } from "./cache.ts";

export const MAX_LISTED = 1000;

export interface ObjectSummary {
  key: string;
  sizeBytes: number;
  modifiedAt: Date;
}

export interface StoredObject extends ObjectSummary {
  contentType: string;
  body: Uint8Array;
  text(): string;
  json(): AnyBody;
}

export interface ListOptions {
  /** The last key of the page before. */
  after?: string;
  /** At most 1,000, which is the default. */
  limit?: number;
}

export interface Storage {
  /** A string is stored as text, bytes as they are, and anything else as JSON. `options` may be the type alone. */
  put(key: string, body: unknown, options?: string | { contentType?: string }): Promise<void>;
  /** Null when there is no such object. */
  get(key: string): Promise<StoredObject | null>;
  /** The objects whose keys start with `prefix`, in the order of their keys' UTF-8 bytes. */
  list(prefix?: string, options?: ListOptions): Promise<ObjectSummary[]>;
  /** Deleting what is not there is no error. */
  delete(key: string): Promise<void>;
  /** A link that lets anyone download the object, for `seconds`. */
  presignedUrl(key: string, seconds: number): Promise<string>;
}

export interface StorageMembers {
  storage(name: string): Storage;
}

/** An `ObjectSummary` as it travels. */
export interface WireSummary {
  key: string;
  sizeBytes: number;
  modifiedAt: number;
}

function toSummary({ key, sizeBytes, modifiedAt }: WireSummary): ObjectSummary {
  return { key, sizeBytes, modifiedAt: new Date(modifiedAt) };
}

function toObject({
  value,
  body: payload,
}: Message<{ summary: WireSummary; contentType: string } | null>): StoredObject | null {
  if (!value) return null;
  const { summary, contentType } = value;
  const body = toBytes(payload);
  return {
    ...toSummary(summary),
    contentType,
    body,
    text: () => readText(body, contentType) ?? new TextDecoder().decode(body),
    json: () => decodeBody(body, JSON_TYPE),
  };
}

/** A copy takes its type from the object that `get` gave. */
function isOfObject(_name: string, options: object): boolean {
  return "modifiedAt" in options;
}

function encodeListing(prefix: string, options: ListOptions): [unknown[]] {
  checkOptions("storage.list", options, ["after", "limit"]);
  const { after = "", limit = MAX_LISTED } = options;
  return [[asText(prefix, "A prefix"), asText(after, "after"), asNumber(limit, "limit")]];
}

function encodeObject(...[key, body, options]: Parameters<Storage["put"]>): [unknown[], Payload] {
  if (typeof options !== "string") checkOptions("storage.put", options, ["contentType"], isOfObject);
  const contentType = typeof options === "string" ? options : options?.contentType;
  if (body === undefined) throw new TypeError("put() needs a body");
  const { headers, payload } = encodeMessage(contentType ? { "content-type": contentType } : {}, body);
  return [[asText(key, "A key"), findHeader(headers, "content-type") ?? BYTES_TYPE], payload];
}

function open(channel: Channel, name: string): Storage {
  const ask = connectService(channel, "storage", name);
  return {
    put: (key, body, options) => ask("put", () => encodeObject(key, body, options), nothing),
    get: (key, extra?: unknown) => ask("get", () => [[keyOf("storage.get", key, extra)]], toObject),
    list: (prefix = "", options = {}) =>
      ask(
        "listObjects",
        () => encodeListing(prefix, options),
        ({ value }: Message<WireSummary[]>) => value.map(toSummary),
      ),
    delete: (key, extra?: unknown) => ask("delete", () => [[keyOf("storage.delete", key, extra)]], nothing),
    presignedUrl: (key, seconds, extra?: unknown) =>
      ask(
        "presignedUrl",
        () => [[keyOf("storage.presignedUrl", key, extra), asNumber(seconds, "seconds")]],
        ({ value }: Message<string>) => value,
      ),
  };
}

export function stub(channel: Channel): StorageMembers {
  return { storage: (name) => open(channel, name) };
}

export function fake({ services }: TestServiceOptions): Fake<StorageMembers> {
  return { members: { storage: (name) => findTestService(services, "storage", name) } };
}
