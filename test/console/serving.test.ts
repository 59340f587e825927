import t from "tap";
import { serve } from "../support/gateway.ts";

const gateway = await serve(t, {});

t.test("the page needs no token, and trusts only its own nonce", async (t) => {
  const [first, second] = await Promise.all([gateway.fetch("/_mik/"), gateway.fetch("/_mik/")]);
  const policy = first.headers.get("content-security-policy");
  const [, nonce] = /script-src 'nonce-([^']+)';/.exec(policy);
  t.match(policy, /^default-src 'none';.*frame-ancestors 'none'/);
  t.notMatch(policy, /unsafe|(script|style)-src[^;]*'self'/);
  t.notMatch(second.headers.get("content-security-policy"), nonce);
  t.equal(first.headers.get("cross-origin-opener-policy"), "same-origin");

  const html = await first.text();
  t.match(html, `src="console/main.js" nonce="${nonce}"`);
  for (const [, file] of html.matchAll(/(?:src|href)="([^"]+)"/g)) {
    t.equal((await gateway.fetch(`/_mik/${file}`)).status, 200, file);
  }
});

t.test("the bundle comes with its libraries' licences", async (t) => {
  const licences = await (await gateway.fetch("/_mik/console/licenses.txt")).text();
  for (const name of ["js-tokens", "preact", "uplot"])
    t.match(licences, new RegExp(`^${name} [\\d.]+\\n\\n.*MIT`, "m"));
});

t.test("nothing else is served from there", async (t) => {
  for (const path of ["missing.js", "..%2fgateway%2findex.js", ""]) {
    t.equal((await gateway.fetch(`/_mik/console/${path}`)).status, 404, path);
  }
  t.equal((await gateway.fetch("/_mik/", { method: "POST" })).status, 405);
});
