import type { CallQuestion } from "../../../sdk/capabilities/call.ts";
import { groupPairs, isHeaderName, isHeaderValue } from "../../../sdk/http/headers.ts";
import type { ResponseHead } from "../../../sdk/http/wire.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { bytes, expect, fieldsOf, headerList, number, optional, sizeOfHeaders, text, toPayload } from "../checks.ts";
import type { Capability } from "../index.ts";

/** Far more than the handler takes. That one refuses with a span, and counts the call. */
const MAX_HEAD_CHARS = 64 * 1024;

export const capability: Capability = {
  check({ value, body }) {
    const fields = fieldsOf(value);
    const [module, method, path] = [text(fields.module), text(fields.method), text(fields.path)];
    const headers = headerList(fields.headers);
    const timeoutMs = optional(fields.timeoutMs, number);
    if (module.length + method.length + path.length + sizeOfHeaders(headers) > MAX_HEAD_CHARS) {
      return { code: "PAYLOAD_TOO_LARGE", detail: "A call's name, path and headers are too long." };
    }
    const isSound = headers.every(([name, each]) => isHeaderName(name) && isHeaderValue(each));
    expect(isSound && isHeaderName(method), "a method or a header that HTTP cannot carry");
    return { value: { module, method, path, headers, timeoutMs } satisfies CallQuestion, body: bytes(body) };
  },
  encode: ({ value: { status, headers }, body }: Message<ResponseHead, Uint8Array>) => ({
    value: { status, headers: groupPairs(headers) },
    body: toPayload(headers, body),
  }),
  // The caller did find what it asked for, so this is no 404 of its own.
  uncaught: (fault) => (fault.code === "MODULE_NOT_FOUND" ? { ...fault, status: 502 } : fault),
  open: async (parts) => (await import("./handler.ts")).callHandler(parts),
};
