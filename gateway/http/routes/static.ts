/** Files from a folder: with validators and ranges, compressed ahead where they are, and a fallback for an app's pages. */
import { once } from "node:events";
import type { Stats } from "node:fs";
import { stat } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import { extname, join, normalize, sep } from "node:path";
import type { HeaderList } from "../../../sdk/http/headers.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import { type Fault, overloaded } from "../../core/fault.ts";
import { lazyImport, ShortageError } from "../../core/lazy.ts";
import { acceptedCodings, type Coding } from "../compression/negotiation.ts";
import type { Exchange, Reply } from "../exchange.ts";
import { decodePercents, localPath, type Mount, NO_ROUTE, readOnly } from "../router.ts";

export interface Site {
  root: string;
  /** For a request that accepts HTML and matches no file. Relative to `root`. */
  fallback?: string | undefined;
  cacheControl?: string | undefined;
  /** Whether `.well-known` (RFC 8615) is served, though other names that start with a dot are not. */
  hasWellKnown?: boolean;
}

interface File {
  path: string;
  stats: Stats;
}

const SUFFIXES: Record<Coding, string> = { br: ".br", gzip: ".gz" };
/** A compressed copy that is older than its file by more than this was made of an earlier version. */
const MAX_COPY_LAG_MS = 5000;
const ABSENT = new Set(["ENOENT", "ENOTDIR", "ENAMETOOLONG", "ELOOP"]);
const INVALID_PATH: Fault = { code: "BAD_REQUEST", detail: "The path is not valid." };

const libraries = lazyImport(async () => ({
  send: (await import("@fastify/send")).default,
  mime: (await import("mime-types")).default,
}));

export function staticMount(root: string): Mount {
  return readOnly((exchange, rest) => serveFile(exchange, rest, { root }));
}

/** `path` is as it was sent. A file that is hidden, or outside the folder, gets the same 404 as a missing one. */
export async function serveFile(exchange: Exchange, path: string, site: Site): Promise<Reply> {
  try {
    return await findAndSend(exchange, path, site);
  } catch (thrown) {
    const { code = "" } = thrown as NodeJS.ErrnoException;
    if (ABSENT.has(code)) return NO_ROUTE;
    if (!(thrown instanceof ShortageError) && code !== "EMFILE" && code !== "ENFILE") throw thrown;
    return overloaded("The gateway is short of file descriptors.");
  }
}

function locate({ root, hasWellKnown }: Site, path: string): string | Fault {
  const decoded = decodePercents(path);
  if (decoded === undefined || decoded.includes("\0")) return INVALID_PATH;
  const below = normalize(`.${sep}${decoded}`);
  const isHidden = (name: string, at: number): boolean =>
    /^\../s.test(name) && !(hasWellKnown && at === 0 && name === ".well-known");
  return below.split(/[/\\]/).some(isHidden) ? NO_ROUTE : join(root, below);
}

async function statIfPresent(path: string): Promise<File | undefined> {
  const stats = await stat(path).catch((error) => (ABSENT.has(error.code) ? undefined : Promise.reject(error)));
  return stats && { path, stats };
}

async function findAndSend(exchange: Exchange, path: string, site: Site): Promise<Reply> {
  const located = locate(site, path);
  if (typeof located !== "string") return located;
  let file = await statIfPresent(located);
  if (file?.stats.isDirectory()) {
    file = await statIfPresent(join(located, "index.html"));
    // Its page's relative links need the slash.
    if (!exchange.path.endsWith("/") && (file || !site.fallback)) {
      return { status: 301, headers: [["location", localPath(`${exchange.path}/${exchange.search}`)]], body: NO_BYTES };
    }
  }
  if (!file?.stats.isFile() && site.fallback) {
    exchange.replyHeaders.push(["vary", "Accept"]);
    // A browser names HTML only for a page, so a missing script or image is still a 404.
    const isPage = /(^|,)\s*text\/html\s*(?!;\s*q=0(\.0*)?\s*(,|$))(;|,|$)/i.test(
      exchange.request.headers.accept ?? "",
    );
    file = isPage ? await statIfPresent(join(site.root, site.fallback)) : undefined;
  }
  return file?.stats.isFile() ? sendFile(exchange, file, site) : NO_ROUTE;
}

/** The copies of `file` that were compressed ahead. */
async function copiesOf({ path, stats }: File): Promise<Coding[]> {
  const looking = Object.entries(SUFFIXES).map(async ([coding, suffix]) => {
    const copy = await statIfPresent(path + suffix);
    return copy?.stats.isFile() && copy.stats.mtimeMs >= stats.mtimeMs - MAX_COPY_LAG_MS ? [coding as Coding] : [];
  });
  return (await Promise.all(looking)).flat();
}

/**
 * The request, with its `Range` corrected where `send` departs from RFC 9110. That takes any `If-Range` date that is not
 * before the file's (13.1.5), and so would resume a download from an older file that was put back. It also refuses to give
 * more last bytes than the file has (14.1.2).
 */
function withCorrectRange(request: IncomingMessage, { mtime, size }: Stats): IncomingMessage {
  const { range = "", ...headers } = request.headers;
  const validator = String(headers["if-range"] ?? "");
  const hasChanged = validator !== "" && !validator.includes('"') && validator !== mtime.toUTCString();
  const clamped = range.replace(/(?<=[=,] *-)\d+/g, (count) => String(Math.min(Number(count), size)));
  return { method: request.method, headers: hasChanged ? headers : { ...headers, range: clamped } } as IncomingMessage;
}

async function sendFile({ request }: Exchange, file: File, { cacheControl }: Site): Promise<Reply> {
  const { send, mime } = await libraries.get();
  const copies = await copiesOf(file);
  const coding = request.headers.range ? undefined : acceptedCodings(request).find((each) => copies.includes(each));
  // A range is always of the file itself, so it cannot go on from a compressed copy.
  const options = { contentType: false, cacheControl: false, dotfiles: "allow", acceptRanges: !coding } as const;
  const path = encodeURIComponent(file.path + (coding ? SUFFIXES[coding] : ""));
  const sent = await send(request.headers.range ? withCorrectRange(request, file.stats) : request, path, options);
  const refusal = sent.type === "file" ? undefined : faultFor(sent.statusCode, sent.headers["Content-Range"]);
  if (refusal) return refusal;
  if (sent.type === "error") throw sent.metadata.error;

  const { statusCode: status, stream } = sent;
  const headers: HeaderList = Object.entries(sent.headers).map(([name, value]) => [name.toLowerCase(), String(value)]);
  headers.push(["cache-control", cacheControl ?? "public, max-age=0"], ["x-content-type-options", "nosniff"]);
  if (copies.length > 0) headers.push(["vary", "Accept-Encoding"]);
  if (status === 304) return { status, headers, body: NO_BYTES };
  headers.push(["content-type", mime.contentType(extname(file.path)) || "application/octet-stream"]);
  if (coding) headers.push(["content-encoding", coding]);
  if (request.method === "HEAD") return { status, headers, body: NO_BYTES };
  // While an error can still be a response.
  await once(stream, "open");
  return { status, headers, body: stream };
}

function faultFor(status: number, range = ""): Fault | undefined {
  if (status === 412) return { code: "PRECONDITION_FAILED", detail: "The file does not meet the request's condition." };
  if (status !== 416) return status === 500 ? undefined : NO_ROUTE;
  return {
    code: "BAD_REQUEST",
    status,
    detail: "The range lies outside the file.",
    headers: [["content-range", range]],
  };
}
