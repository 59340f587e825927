import { answered, asNumber, asText, nothing } from "../data/arguments.ts";
import type { HostObject, HostStorage, Summary } from "../data/host.ts";
import type { ObjectSummary, Storage, StoredObject } from "../data/types.ts";
import { decodeBody, encodeMessage, toBytes } from "../http/body.ts";
import { findHeader } from "../http/headers.ts";
import { JSON_TYPE, readText } from "../http/media.ts";

export const MAX_LISTED = 1000;

function toSummary({ key, sizeBytes, modifiedAt }: Summary): ObjectSummary {
  return { key, sizeBytes, modifiedAt: new Date(modifiedAt) };
}

function toObject({ summary, contentType, body }: HostObject): StoredObject {
  return {
    ...toSummary(summary),
    contentType,
    body,
    text: () => readText(body, contentType) ?? new TextDecoder().decode(body),
    json: () => decodeBody(body, JSON_TYPE),
  };
}

export function createStorage(host: HostStorage, service: string): Storage {
  const keyOf = (key: string): string => asText(key, "A key");
  return {
    put: (key, body, options) =>
      answered(() => {
        const contentType = typeof options === "string" ? options : options?.contentType;
        if (body === undefined) throw new TypeError("put() needs a body");
        const { headers, payload } = encodeMessage(contentType ? { "content-type": contentType } : {}, body);
        const type = findHeader(headers, "content-type") ?? "application/octet-stream";
        return host.put(service, keyOf(key), toBytes(payload), asText(type, "contentType"));
      }, nothing),
    get: (key) =>
      answered(
        () => host.get(service, keyOf(key)),
        (object) => (object ? toObject(object) : null),
      ),
    list: (prefix = "", { after = "", limit = MAX_LISTED } = {}) =>
      answered(
        () => host.listObjects(service, asText(prefix, "A prefix"), asText(after, "after"), asNumber(limit, "limit")),
        (summaries) => summaries.map(toSummary),
      ),
    delete: (key) => answered(() => host.delete(service, keyOf(key)), nothing),
    presignedUrl: (key, seconds) =>
      answered(() => host.presignedUrl(service, keyOf(key), asNumber(seconds, "seconds")), String),
  };
}
