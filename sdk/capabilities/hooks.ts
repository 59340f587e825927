/** `host.hook`: calls a tenant's script of a hook's name, or else the platform's. */
import { type AnyBody, isBinary, type Payload } from "../http/body.ts";
import { type HeaderList, toHeaderList } from "../http/headers.ts";
import { type HttpResponse, withDecodedBody } from "../http/wire.ts";
import { CHECK_HEADER, type DescribedScript } from "../routing/script.ts";
import type { Answer, Channel, Fake, GuestFault, Message, Port } from "../runtime/channel.ts";
import { checkOptions } from "../runtime/options.ts";
import type { ContractOf, HookContracts, Suggested } from "../runtime/project.ts";
import type { TestCallees } from "../testing/host.ts";
import { askMock, CallError, type CallErrorCode, type Mock, type PackedReply, SCRIPT_PREFIX } from "./call.ts";

export interface HookOptions<Body = unknown> {
  /** Whose script to call. Without one, or for one that has none, the default answers. */
  tenant: string | null | undefined;
  /** Sent as JSON. */
  body?: Body;
}

export type HookSource = "tenant" | "default";

/** The body of a 2xx fits the contract. A 4xx is a refusal, of the input or by the script, and may have any body. */
export interface HookResult<Body = AnyBody> extends HttpResponse<Body> {
  source: HookSource;
}

export interface HookMembers {
  /** Rejects with a `CallError` when the default gave no response, or the tenant's script failed under `on_error = "fail"`. */
  hook<Name extends Suggested<keyof HookContracts>>(
    name: Name,
    options: HookOptions<ContractOf<Name>["body"]>,
  ): Promise<HookResult<ContractOf<Name>["response"]>>;
}

/** The message's body is the input, as JSON. */
export type HookQuestion = [name: string, tenant: string | null];
export type HookReply = [source: HookSource, ...PackedReply];

export function encodeHook(name: string, options: HookOptions): Message<HookQuestion, string> {
  checkOptions("hook", options, ["tenant", "body"]);
  if (typeof name !== "string") throw new TypeError("hook takes the name of a hook");
  if (!options || !("tenant" in options))
    throw new TypeError("hook takes { tenant, body }. For the default, the tenant is null");
  const { tenant = null, body } = options;
  if (tenant !== null && typeof tenant !== "string") throw new TypeError("A hook's tenant is an id, which is a string");
  if (isBinary(body)) throw new TypeError("A hook's body is JSON, and cannot be bytes");
  return { value: [name, tenant], body: JSON.stringify(body) ?? "" };
}

const PORT: Port = {
  name: "hooks",
  toError: ({ code, detail, members }) => new CallError(code as CallErrorCode, detail, members),
};

function read({ value, body }: Message<HookReply>): HookResult {
  const result = withDecodedBody(value[1], value[2], body, value[3]) as HookResult;
  result.source = value[0];
  return result;
}

export function stub(channel: Channel): HookMembers {
  return { hook: (name, options) => channel.ask(PORT, () => encodeHook(name, options), read) };
}

export function hookNotFound(name: string): GuestFault<"MODULE_NOT_FOUND"> {
  const detail = `There is no hook named ${JSON.stringify(name.slice(0, 100))}. Each has a table under [hooks] in mik.toml.`;
  return { code: "MODULE_NOT_FOUND", detail };
}

export interface TestHook {
  /** The platform's script. If it has a contract, the input and the tenant's answer are checked against that. */
  default: Mock;
  /** Tenants' scripts, by their ids. */
  tenants?: Record<string, Mock>;
  onError?: "default" | "fail";
}

export interface TestHookOptions {
  /** By name. A script or a response alone is the default, which no tenant has replaced. */
  hooks?: Record<string, TestHook | Mock>;
}

export interface RecordedHook {
  name: string;
  tenant: string | null;
  body: AnyBody;
  /** Undefined until it has answered, and if it did not. */
  source?: HookSource;
  /** Why the tenant's script was not used. */
  error?: string;
}

type Reply = Message<PackedReply>;

/** One call of a hook in a test, in the gateway's steps. */
async function askHook(hook: TestHook, record: RecordedHook, input: string, callees: TestCallees): Promise<Answer> {
  const { name, tenant } = record;
  const module = SCRIPT_PREFIX + name;
  const json: HeaderList = input === "" ? [] : [["content-type", "application/json"]];
  const ask = (mock: Mock, headers: HeaderList, body: Payload, owner?: string): Promise<Reply | GuestFault> => {
    const question = { value: { module, method: "POST", path: "/", headers }, body };
    return askMock(mock, question, callees.newContext(module, owner)) as Promise<Reply | GuestFault>;
  };
  const plain = (hook.default as Partial<DescribedScript>).describe?.()?.plain;
  const check = async (part: "body" | "response", given: Reply): Promise<Reply | GuestFault> =>
    plain?.[part] === undefined
      ? given
      : ask(hook.default, [...toHeaderList(given.value[1]), [CHECK_HEADER, part]], given.body);
  const from = (source: HookSource, reply: Reply | GuestFault): Answer => {
    if ("code" in reply) return reply;
    record.source = source;
    return { value: [source, ...reply.value] satisfies HookReply, body: reply.body };
  };

  async function askTenant(script: Mock, checked: Reply): Promise<Reply | GuestFault> {
    const reply = await ask(script, toHeaderList(checked.value[1]), checked.body, tenant as string);
    if ("code" in reply) return reply;
    const [status, headers] = reply.value;
    if (status >= 400 && status < 500) return reply;
    const fitted = status < 300 && (await check("response", reply));
    if (fitted && "value" in fitted && fitted.value[0] < 300)
      return { value: [status, { ...headers, ...fitted.value[1] }], body: fitted.body };
    const why = fitted
      ? `does not fit the contract: ${"code" in fitted ? fitted.detail : fitted.body}`
      : `has the status ${status}`;
    return { code: "HANDLER_ERROR", detail: `The answer ${why}` };
  }

  const script = tenant !== null && hook.tenants && Object.hasOwn(hook.tenants, tenant) && hook.tenants[tenant];
  if (script) {
    const checked = await check("body", { value: [200, Object.fromEntries(json)], body: input });
    if ("code" in checked || checked.value[0] !== 200) return from("default", checked);
    const reply = await askTenant(script, checked).catch((thrown: CallError) => ({
      code: thrown.code,
      detail: thrown.message,
    }));
    if ("code" in reply) record.error = reply.detail;
    if (!("code" in reply) || hook.onError === "fail") return from("tenant", reply);
  }
  return from("default", await ask(hook.default, json, input));
}

/** `hookCalls` has them in order. */
export function fake(
  { hooks = {} }: TestHookOptions,
  callees: TestCallees,
): Fake<{ readonly hookCalls: RecordedHook[] }> {
  const hookCalls: RecordedHook[] = [];
  function answer({ value: [name, tenant], body }: Message<HookQuestion, string>): Answer | Promise<Answer> {
    const record: RecordedHook = { name, tenant, body: JSON.parse(body || "null") };
    hookCalls.push(record);
    const given = Object.hasOwn(hooks, name) ? hooks[name] : undefined;
    if (!given) return hookNotFound(name);
    return askHook("default" in given ? given : { default: given }, record, body, callees);
  }
  return { answer, members: { hookCalls } };
}
