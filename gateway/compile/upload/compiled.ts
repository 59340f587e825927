import { createRequire } from "node:module";
import type { Fault } from "../../core/fault.ts";

const { version } = createRequire(import.meta.url)("mik-sdk/package.json") as { version: string };

/** Code is linked to this release's SDK, so what another release compiled is compiled again from its source. */
export const COMPILER = `1 ${version}`;

/** An upload as the engine runs it. */
export interface Compiled {
  compiler: string;
  code: string;
  /** Empty when there is none. */
  sourceMap: string;
}

/** An upload as the tenant sent it. */
export interface UploadSource {
  name: string;
  source: string;
}

/** Lines and columns count from 1. */
export interface Place {
  line: number;
  column: number;
}

const MAX_MESSAGE_CHARS = 500;

/** `message` may quote the upload, since only its author sees the fault. */
export function invalidScript(message: string, { line, column }: Place = { line: 1, column: 1 }): Fault {
  return { code: "INVALID_SCRIPT", detail: message.slice(0, MAX_MESSAGE_CHARS), members: { line, column } };
}
