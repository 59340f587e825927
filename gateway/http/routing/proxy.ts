/** An upstream as a route's target. */
import type { HeaderList } from "../../../sdk/http/headers.ts";
import { splitTarget } from "../../../sdk/routing/parsed-request.ts";
import { isFault } from "../../core/fault.ts";
import type { Upstream, UpstreamResponse } from "../../invoke/target.ts";
import type { Exchange, Reply } from "../exchange.ts";
import { withForwarding } from "../forwarded.ts";
import { localPath } from "../router.ts";
import type { CallOverHttp } from "../routes/guests.ts";
import type { Match } from "./match.ts";

/** Where a client finds `ownPath`, a path of the upstream's. Undefined if this route does not lead there. */
function publicPath(ownPath: string, asked: string, sent: string, { segments, raw }: Match): string | undefined {
  const last = segments.at(-1);
  const rest = last?.kind === "rest" ? (raw[last.text] as string) : "";
  if (!sent.endsWith(rest)) return undefined;
  const [outer = "", inner = ""] = [asked, sent].map((path) =>
    path.slice(0, path.length - rest.length).replace(/\/$/, ""),
  );
  const below = ownPath.slice(inner.length);
  return ownPath.startsWith(inner) && /^([/?#]|$)/.test(below) ? outer + below : undefined;
}

export async function proxy(
  exchange: Exchange,
  match: Match,
  upstream: Upstream,
  path: string,
  call: CallOverHttp,
): Promise<Reply> {
  const reply = await call(exchange, upstream, path, { filterHeaders: (headers) => withForwarding(headers, exchange) });
  if (isFault(reply)) return reply;
  const { ownLocation } = reply as UpstreamResponse;
  if (!ownLocation) return reply;
  const location = localPath(`/${publicPath(ownLocation, exchange.path, splitTarget(path)[0], match) ?? ownLocation}`);
  const headers: HeaderList = reply.headers.map(([name, value]) => [name, name === "location" ? location : value]);
  return { ...reply, headers };
}
