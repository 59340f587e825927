/** Whether a component fits the gateway, and if not, what its author can do about it. */
import { loadCapabilities } from "../../../capabilities/index.ts";
import { hostInterfaces } from "../../../sandbox/component/imports.ts";
import { Refusal } from "./refusal.ts";

const WASI_HANDLER = /^wasi:http\/incoming-handler@0\.2\.\d+$/;
const BUFFERED_HANDLER = /^mik:(core\/handler|host\/job)(@0\.1\.\d+)?$/;

/** The packages that are released together as WASI. Drafts such as `wasi:logging` have versions of their own. */
const WASI_RELEASE = /^wasi:(?:cli|clocks|filesystem|http|io|random|sockets)\/[^@]+@(.+)$/;

export function checkWasiVersions(names: string[]): void {
  for (const name of names) {
    const version = WASI_RELEASE.exec(name)?.[1];
    if (!version || /^0\.2\.\d+$/.test(version)) continue;
    const what = version.startsWith("0.3.") ? "a WASI 0.3 component" : `built for WASI ${version}`;
    throw new Refusal(
      `is ${what} (it uses ${name}), and the gateway runs WASI 0.2`,
      "Build it against a released 0.2.x version of the wasi:http/proxy world.",
    );
  }
}

export function findHandler(exports: string[]): { handler: string; streams: boolean } {
  const streaming = exports.find((name) => WASI_HANDLER.test(name));
  const handler = streaming ?? exports.find((name) => BUFFERED_HANDLER.test(name));
  if (handler) return { handler, streams: streaming !== undefined };
  const isCommand = exports.some((name) => name.startsWith("wasi:cli/run@"));
  throw new Refusal(
    `${isCommand ? "is a command-line program, not an HTTP handler" : "has no HTTP handler"}: it exports ${exports.join(", ") || "nothing"}`,
    "A module exports wasi:http/incoming-handler@0.2.x or mik:core/handler@0.1.0.",
  );
}

/** `called` has no versions; `declared` supplies them for the message. */
export async function checkImports(called: string[], declared: string[]): Promise<void> {
  const provided = hostInterfaces(await loadCapabilities());
  const missing = called
    .filter((name) => !Object.hasOwn(provided, name))
    .map((name) => declared.find((full) => full.startsWith(`${name}@`)) ?? name);
  if (missing.length === 0) return;
  const packages = new Set(Object.keys(provided).map((name) => name.split("/")[0]));
  throw new Refusal(
    `imports ${missing.join(", ")}, which the gateway does not provide`,
    `It provides ${[...packages].sort().join(", ")}. Leave the import out, or compose the module with a component that exports it.`,
  );
}
