import type { Fault } from "../../core/fault.ts";
import { decodeText, findUndecoded } from "../../core/text.ts";
import { invalidScript } from "./compiled.ts";

/** A script's text. One in a legacy code page is refused, since its strings would silently change. */
export function readSource(bytes: Uint8Array): { source: string } | Fault {
  const source = decodeText(bytes);
  const place = findUndecoded(bytes, source);
  return place ? invalidScript("The script is not text in UTF-8 or UTF-16. Save it as UTF-8.", place) : { source };
}
