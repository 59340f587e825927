import { randomBytes } from "node:crypto";
import { fileURLToPath } from "node:url";
import { NO_BYTES } from "../core/bytes.ts";
import type { GuestResponse } from "../core/http.ts";
import { firstSegment, type Mount, readOnly } from "../http/router.ts";
import { staticMount } from "../http/routes/static.ts";

/** Where the build puts the bundle. */
const FILES = fileURLToPath(new URL("../../console/", import.meta.url));

/** Guests can serve scripts and styles from this origin, so `'self'` would trust them. A nonce does not. */
function policy(nonce: string): string {
  return [
    "default-src 'none'",
    `script-src 'nonce-${nonce}'`,
    `style-src 'nonce-${nonce}'`,
    "connect-src 'self'",
    "img-src 'self' https: blob:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join("; ");
}

/** Its addresses are relative, so it also works where a proxy puts the gateway below a prefix. */
function html(nonce: string, title: string, bundle: string, body: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>${title}</title>
<link rel="icon" href="console/icon.svg">
<link rel="stylesheet" href="console/${bundle}.css" nonce="${nonce}">
<script type="module" src="console/${bundle}.js" nonce="${nonce}"></script>
<body>${body}</body>
</html>
`;
}

/** The document for one of the bundles in `FILES`. `title` and `body` are markup. */
export function htmlPage(title: string, bundle: "main" | "page", body: string): GuestResponse<Uint8Array> {
  const nonce = randomBytes(16).toString("base64");
  return {
    status: 200,
    headers: [
      ["content-type", "text/html; charset=utf-8"],
      ["content-security-policy", policy(nonce)],
      // A guest's page that opens the console gets no handle on its window.
      ["cross-origin-opener-policy", "same-origin"],
      ["referrer-policy", "no-referrer"],
      ["x-content-type-options", "nosniff"],
      ["cache-control", "no-store"],
    ],
    body: Buffer.from(html(nonce, title, bundle, body)),
  };
}

export function consoleMount(): Mount {
  const files = staticMount(FILES);
  return readOnly((exchange, rest) => {
    if (rest !== "/") return files(exchange, firstSegment(rest)[1]);
    if (!exchange.path.endsWith("/")) return { status: 308, headers: [["location", "_mik/"]], body: NO_BYTES };
    return htmlPage("mik console", "main", "<noscript>The mik console needs JavaScript.</noscript>");
  });
}
