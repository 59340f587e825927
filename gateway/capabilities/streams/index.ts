import { MAX_PART_BYTES, type StreamQuestion } from "../../../sdk/capabilities/streams.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { Handler } from "../../invoke/invocation.ts";
import { fieldsOf, number } from "../checks.ts";
import type { Capability } from "../index.ts";

const handler: Handler<StreamQuestion> = {
  async handle({ value, pipes }) {
    const pipe = pipes.toGuestPipe(value.stream);
    if (value.verb === "close") pipe?.sever();
    if (value.verb === "close" || !pipe) return { value: true, body: NO_BYTES };
    const part = await pipe.read(value.minBytes);
    return "errorCode" in part
      ? { code: part.errorCode, detail: part.message }
      : { value: part.isLast, body: part.bytes };
  },
};

export const capability: Capability = {
  check({ value }) {
    const { verb, stream, minBytes } = fieldsOf(value);
    if (verb === "close") return { value: { verb, stream: number(stream) }, body: NO_BYTES };
    const wanted = Math.min(Math.max(number(minBytes), 1), MAX_PART_BYTES);
    return { value: { verb: "read", stream: number(stream), minBytes: wanted }, body: NO_BYTES };
  },
  open: () => handler,
};
