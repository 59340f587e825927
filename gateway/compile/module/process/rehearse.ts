/** Runs a module's top level in a QuickJS that can be stopped and has a host: see sdk/module/guest/top-level.ts. */
import { getQuickJS } from "quickjs-emscripten";
import type { Description } from "../../../../sdk/routing/schema/index.ts";
import type { Recording } from "../../../../sdk/runtime/module/top-level.ts";
import { platform } from "../../../capabilities/web/platform.ts";
import type { TopLevelFault } from "./messages.ts";

const CPU_LIMIT_SECS = 5;
const MEMORY_LIMIT_BYTES = 128 * 1024 * 1024;
/** Small enough that the engine notices endless recursion before Node's own stack runs out. */
const STACK_LIMIT_BYTES = 128 * 1024;

/** Stands in for every host interface: the top level reaches none but `platform`. Bytes cross as arrays. */
const HOST_INTERFACE = `
  const toData = (value) => (value instanceof Uint8Array ? [...value] : value);
  const ask = (name) => (...args) => JSON.parse(askHost(JSON.stringify([name, ...args.map(toData)])));
  export default Object.fromEntries(${JSON.stringify(Object.keys(platform))}.map((name) => [name, ask(name)]));
`;

function answer(question: string): string {
  const [name, ...data] = JSON.parse(question) as [keyof typeof platform, ...unknown[]];
  const args = data.map((value) => (Array.isArray(value) ? Uint8Array.from(value) : (value ?? undefined)));
  const result: unknown = Reflect.apply(platform[name], platform, args);
  return JSON.stringify(result instanceof Uint8Array ? [...result] : (result ?? null));
}

export function withRecording(code: string, recording: Recording | undefined): string {
  return `const MIK_RECORDING = ${JSON.stringify(recording)};${code}`;
}

function toFault(thrown: unknown): TopLevelFault {
  if (typeof thrown !== "object" || thrown === null) return { message: `The top level threw ${String(thrown)}` };
  const { name, message, stack, routeKey } = thrown as Record<string, string | undefined>;
  if (message === undefined) return { message: `The top level threw ${JSON.stringify(thrown)}` };
  return { message: routeKey || !name || name === "Error" ? message : `${name}: ${message}`, stack, routeKey };
}

/** Frees nothing: the process ends soon after. */
export async function rehearse(
  code: string,
): Promise<{ description: Description; recording: Recording } | { fault: TopLevelFault }> {
  const runtime = (await getQuickJS()).newRuntime({
    memoryLimitBytes: MEMORY_LIMIT_BYTES,
    maxStackSizeBytes: STACK_LIMIT_BYTES,
  });
  const started = process.cpuUsage();
  let isLate = false;
  runtime.setInterruptHandler(() => {
    isLate = process.cpuUsage(started).user > CPU_LIMIT_SECS * 1e6;
    return isLate;
  });
  runtime.setModuleLoader(() => HOST_INTERFACE);
  const context = runtime.newContext();
  const askHost = context.newFunction("askHost", (question) => context.newString(answer(context.getString(question))));
  context.setProp(context.global, "askHost", askHost);

  const result = context.evalCode(withRecording(code, undefined), "module.js", { type: "module" });
  if (!result.error) {
    return JSON.parse(context.getString(context.getProp(context.getProp(result.value, "handler"), "report")));
  }
  runtime.removeInterruptHandler();
  const fault = toFault(context.dump(result.error));
  return { fault: isLate ? { ...fault, message: `The top level is still running after ${CPU_LIMIT_SECS} s` } : fault };
}
