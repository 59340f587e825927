import { type KvQuestion, kvFault, NOT_A_COUNTER } from "../../../sdk/capabilities/kv.ts";
import type { GuestFault } from "../../../sdk/runtime/channel.ts";
import { MB } from "../../config/settings.ts";
import { asBuffer, NO_BYTES } from "../../core/bytes.ts";
import type { Handler, HostAnswer } from "../../invoke/invocation.ts";
import { StoreError } from "../../store/index.ts";
import type { CapabilityParts } from "../index.ts";
import { type KvStore, type Space, spaceOf } from "./store.ts";

const NOT_GRANTED: GuestFault = {
  code: "SERVICE_NOT_FOUND",
  detail: "There is no kv here: max_kv_mb is 0, or the tenant has not been created",
};

function giving(value: unknown): HostAnswer {
  return { value, body: NO_BYTES };
}

async function perform(kv: KvStore, space: Space, question: KvQuestion, body: Uint8Array): Promise<HostAnswer> {
  const { verb, key, amount = 0, after = "", ttlSeconds } = question;
  if (verb === "get") return { value: null, body: Buffer.from((await kv.get(space, key)) ?? "") };
  if (verb === "list") return giving(await kv.list(space, key, after, amount));
  if (verb === "delete") return giving(await kv.delete(space, key));
  const expiresMs = ttlSeconds === undefined ? null : Date.now() + Math.ceil(ttlSeconds * 1000);
  const result = await (verb === "set"
    ? kv.set(space, key, asBuffer(body).toString(), expiresMs)
    : kv.incr(space, key, amount, expiresMs));
  if (result === "full") return kvFault(`kv is full: max_kv_mb allows ${Number((space.maxBytes / MB).toFixed(3))} MB`);
  return result === "not-a-counter" ? NOT_A_COUNTER : giving(result);
}

export function kvHandler({ kv }: CapabilityParts): Handler<KvQuestion> {
  return {
    grant: (_, { target }) => (target.settings.maxKvBytes > 0 ? undefined : NOT_GRANTED),
    span: ({ verb }) => ["service", `kv.${verb}`],
    async handle({ value, body, cancellation }, { target }) {
      const space = { name: spaceOf(target), maxBytes: target.settings.maxKvBytes };
      try {
        return await kv.inTurn(space, async () =>
          cancellation.cancelled ? giving(null) : perform(kv, space, value, body),
        );
      } catch (thrown) {
        if (!(thrown instanceof StoreError)) throw thrown;
        return { code: "CONNECTION_ERROR", detail: thrown.fault.detail, status: 503 } as GuestFault;
      }
    },
  };
}
