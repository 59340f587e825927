import { subtle } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { createRequire } from "node:module";

/** The folders whose code decides what a component is translated into. */
const TOOL_FOLDERS = ["./translate/", "../../sandbox/wasm/"];

/** Hashes off the calling thread, since components run to tens of megabytes. */
export async function sha256(bytes: Uint8Array): Promise<string> {
  return Buffer.from(await subtle.digest("SHA-256", bytes)).toString("hex");
}

/** A hash of the transpiler's version and of mik's rewriting code. It is part of each cached translation's key. */
export async function toolVersion(): Promise<string> {
  const { version, dependencies } = createRequire(import.meta.url)("mik-sdk/package.json");
  const versions = Buffer.from(`${version} ${dependencies["@bytecodealliance/jco-transpile"]}`);
  const sources: Promise<Buffer>[] = [];
  for (const path of TOOL_FOLDERS) {
    const folder = new URL(path, import.meta.url);
    const names = (await readdir(folder, { recursive: true })).filter((name) => name.endsWith(".js"));
    sources.push(...names.sort().map((name) => readFile(new URL(name, folder))));
  }
  return sha256(Buffer.concat([versions, ...(await Promise.all(sources))]));
}
