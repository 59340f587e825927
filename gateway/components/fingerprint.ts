import { subtle } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";

/** The folders whose code decides what a component is translated into. */
const TOOL_FOLDERS = ["./translate/", "../sandbox/wasm/"];

/** Hashes off the calling thread, since components run to tens of megabytes. */
export async function sha256(bytes: Uint8Array): Promise<string> {
  return Buffer.from(await subtle.digest("SHA-256", bytes)).toString("hex");
}

/**
 * A version of the tools that changes with our own rewriting code and with package.json, which pins the transpiler. No
 * cached translation outlives the code that made it.
 */
export async function toolVersion(): Promise<string> {
  const files = [pathToFileURL(createRequire(import.meta.url).resolve("mik-sdk/package.json"))];
  for (const path of TOOL_FOLDERS) {
    const folder = new URL(path, import.meta.url);
    const names = (await readdir(folder, { recursive: true })).filter((name) => name.endsWith(".js"));
    files.push(...names.sort().map((name) => new URL(name, folder)));
  }
  return sha256(Buffer.concat(await Promise.all(files.map((file) => readFile(file)))));
}
