/** Takes the place of ../http/json.ts in the bundles of guests, so that the host looks for a text's fault. */
import type { Platform } from "../capabilities/web.ts";

let host: Platform;

export function checkJsonWith(platform: Platform): void {
  host = platform;
}

export function findJsonFault(text: string): string | undefined {
  return host.jsonFault(text) ?? undefined;
}
