/**
 * The child process of a module's build. It runs the top level twice. The dry run is in a QuickJS that can be stopped
 * and has a host (see sdk/runtime/module/driver.ts). The second run is snapshotted as the component.
 */

import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { componentize } from "componentize-qjs";
import { getQuickJS } from "quickjs-emscripten";
import type { Answer, Message } from "../../../sdk/runtime/channel.ts";
import { NOT_AT_TOP_LEVEL, type Recording, type Report } from "../../../sdk/runtime/module/dry-run.ts";
import { runCrypto } from "../../capabilities/crypto/index.ts";
import { runIntl } from "../../capabilities/intl/index.ts";
import { runPlatform } from "../../capabilities/web/index.ts";
import { wholeAnswer } from "../../sandbox/channel.ts";
import { WIT_DIR } from "./toolchain.ts";

export interface BuildTask {
  /** The bundle for the dry run of the top level. */
  dryRunCode: string;
  /** Undefined when no component is wanted. */
  componentCode: string | undefined;
  timezone: string;
}

/** What the top level threw, or why it was stopped. */
export interface TopLevelFault {
  message: string;
  /** Before source maps are applied. */
  stack?: string;
  /** From a `RouteError`. */
  routeKey?: string;
}

export type BuildOutput = (Omit<Report, "recording"> & { component?: Uint8Array }) | { fault: TopLevelFault };

const CPU_LIMIT_SECS = 5;
const MEMORY_LIMIT_BYTES = 128 * 1024 * 1024;
/** Small enough that the engine notices endless recursion before Node's own stack runs out. */
const STACK_LIMIT_BYTES = 128 * 1024;

/** Stands in for the channel. Bytes cross as arrays. */
const HOST_INTERFACE = `
  const { parse, stringify } = JSON;
  export default {
    send(capability, sent, body) {
      const [json, val] = parse(askHost(stringify([capability, sent, body?.tag === "bytes" ? [...body.val] : (body?.val ?? "")])));
      return { question: 0, json, body: { val } };
    },
  };
`;

/** Random values are refused, since they would be the same for every request, and readable in the built file. */
function answerAtTopLevel(capability: string, question: Message, timezone: string): Answer {
  const refuse = (detail: string): Answer => ({ code: NOT_AT_TOP_LEVEL, detail });
  const name = (question.value as unknown[])[0];
  if (capability === "intl") return runIntl(question, timezone);
  if (capability === "web") return name === "randomBytes" ? refuse("crypto") : runPlatform(question);
  if (capability !== "crypto") return refuse(capability);
  const outcome = name === "generateKey" ? refuse("crypto.subtle.generateKey") : runCrypto(question);
  return "kind" in outcome ? refuse("PBKDF2") : outcome;
}

function answer(sent: string, timezone: string): string {
  const [capability, json, data] = JSON.parse(sent) as [string, string, string | number[]];
  const body = Array.isArray(data) ? Uint8Array.from(data) : data;
  const answered = answerAtTopLevel(capability, { value: JSON.parse(json), body }, timezone);
  if ("code" in answered) return JSON.stringify([wholeAnswer(answered), ""]);
  const { value = null, body: given } = answered;
  return JSON.stringify([JSON.stringify(value), typeof given === "string" ? given : [...given]]);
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
export async function dryRun(code: string, timezone = "UTC"): Promise<Report | { fault: TopLevelFault }> {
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
  const askHost = context.newFunction("askHost", (question) =>
    context.newString(answer(context.getString(question), timezone)),
  );
  context.setProp(context.global, "askHost", askHost);

  const result = context.evalCode(withRecording(code, undefined), "module.js", { type: "module" });
  if (!result.error) {
    return JSON.parse(context.getString(context.getProp(context.getProp(result.value, "job"), "report")));
  }
  runtime.removeInterruptHandler();
  const fault = toFault(context.dump(result.error));
  return { fault: isLate ? { ...fault, message: `The top level is still running after ${CPU_LIMIT_SECS} s` } : fault };
}

/** The engine frees an imported file's text before running it, and the entry's only after: so the entry is a stub. */
async function makeComponent(code: string, scratchDir: string): Promise<Uint8Array> {
  const jsSource = 'export { job } from "./module.js";';
  const jsPath = join(scratchDir, "entry.js");
  await writeFile(jsPath, jsSource);
  await writeFile(join(scratchDir, "module.js"), code);
  // The smaller engine is a third of the work to compile, and leaves room for a validated module within 2 MB.
  const engine = { sync: true, optSize: true };
  return (await componentize({ ...engine, witPath: WIT_DIR, world: "guest", jsSource, jsPath, moduleRoot: scratchDir }))
    .component;
}

/** Runs in a process of its own, whose working directory is a scratch folder. */
export async function build({ dryRunCode, componentCode, timezone }: BuildTask): Promise<BuildOutput> {
  try {
    const report = await dryRun(dryRunCode, timezone);
    if ("fault" in report) return report;
    const { recording, ...declared } = report;
    if (componentCode === undefined) return declared;
    return { ...declared, component: await makeComponent(withRecording(componentCode, recording), process.cwd()) };
  } catch (thrown) {
    // The message of a trap ends in its cause, after a backtrace of the engine's own functions.
    const cause = (thrown as Error).message.replace(/^.*wasm function \d+>:|\n {4}at .*/gs, "").replace(/^[:\s]+/, "");
    return { fault: { message: `The top level failed: ${cause}` } };
  }
}
