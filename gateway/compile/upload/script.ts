/** A tenant's uploaded script, before and after it is compiled. */
import { createRequire } from "node:module";
import type { Fault } from "../../core/fault.ts";
import { decodeText, findUndecoded } from "../../core/text.ts";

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

/** A script's text. One in a legacy code page is refused, since its strings would silently change. */
export function readSource(bytes: Uint8Array): { source: string } | Fault {
  const source = decodeText(bytes);
  const place = findUndecoded(bytes, source);
  return place ? invalidScript("The script is not text in UTF-8 or UTF-16. Save it as UTF-8.", place) : { source };
}
