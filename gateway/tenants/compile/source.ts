import { isUtf8 } from "node:buffer";
import type { Fault } from "../../core/fault.ts";
import { decodeText } from "../../core/text.ts";
import { invalidScript } from "./compiled.ts";

/** A script's text. One in a legacy code page is refused, since its strings would silently change. */
export function readSource(bytes: Uint8Array): { source: string } | Fault {
  const source = decodeText(bytes);
  const damagedAt = isUtf8(bytes) ? -1 : source.indexOf("\ufffd");
  if (damagedAt < 0) return { source };
  const lines = source.slice(0, damagedAt).split("\n");
  const place = { line: lines.length, column: (lines.at(-1) as string).length + 1 };
  return invalidScript("The script is not text in UTF-8 or UTF-16. Save it as UTF-8.", place);
}
