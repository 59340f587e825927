import { open } from "node:fs/promises";
import type { HeaderList } from "../../../sdk/http/headers.ts";
import type { Services } from "../../capabilities/services/index.ts";
import type { Fault } from "../../core/fault.ts";
import { decodePercents, firstSegment, type Mount, NO_ROUTE, readOnly } from "../router.ts";

const REFUSED: Fault = { code: "FORBIDDEN", detail: "The link is not valid, or has expired." };

/** Anyone may have uploaded the file. These give HTML and SVG an origin of their own, and no scripts. */
const SANDBOX_HEADERS: HeaderList = [
  ["content-security-policy", "sandbox; default-src 'none'; style-src 'unsafe-inline'"],
  ["x-content-type-options", "nosniff"],
  ["referrer-policy", "no-referrer"],
  ["cache-control", "private, no-store"],
];

/** `/<service>/<key>?expires=…&signature=…` */
export function downloadMount(redeem: Services["redeem"]): Mount {
  return readOnly(async ({ search }, rest) => {
    const [service, path] = firstSegment(rest);
    const key = decodePercents(path.slice(1));
    const query = new URLSearchParams(search);
    const download = key && (await redeem(service, key, query.get("expires") ?? "", query.get("signature") ?? ""));
    if (download === "refused") return REFUSED;
    if (!download || download === "absent") return NO_ROUTE;

    const file = await open(download.file).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "ENOENT") throw error;
    });
    if (!file) return NO_ROUTE;
    const headers: HeaderList = [
      ["content-type", download.contentType],
      ["content-length", String(download.sizeBytes)],
      ...SANDBOX_HEADERS,
    ];
    return { status: 200, headers, body: file.createReadStream() };
  });
}
