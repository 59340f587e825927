import type { FetchQuestion } from "../../../sdk/capabilities/fetch.ts";
import { bytes, fieldsOf, headerList, number, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import { fetchInterface } from "./wit.ts";

export const capability: Capability = {
  check({ value, body }) {
    const { method, url, headers, timeoutMs } = fieldsOf(value);
    const request = { method: text(method), url: text(url), headers: headerList(headers) };
    return { value: { ...request, timeoutMs: optional(timeoutMs, number) } satisfies FetchQuestion, body: bytes(body) };
  },
  open: async (parts) => (await import("./handler.ts")).fetchHandler(parts),
  interfaces: { "mik:host/fetch": fetchInterface },
};
