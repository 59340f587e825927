import { unescape as decodePercents } from "node:querystring";
import { AwsV4Signer } from "aws4fetch";
import { XMLParser } from "fast-xml-parser";
import { Agent, type Dispatcher, request } from "undici";
import type { Summary } from "../../../sdk/capabilities/storage.ts";
import { ANSWER_WITHIN_MS, type Ask, storageError, unreachable } from "../services/service.ts";
import { checkSize, type StorageBackend, toUrlPath } from "./backend.ts";

const MAX_CONNECTIONS = 32;

const xml = new XMLParser({
  parseTagValue: false,
  trimValues: false,
  htmlEntities: true,
  isArray: (tag) => tag === "Contents",
});

interface Listing {
  IsTruncated: string;
  NextContinuationToken: string;
  Contents?: { Key: string; Size: string; LastModified: string }[];
}

interface Reply {
  status: number;
  headers: Dispatcher.ResponseData["headers"];
  body: Buffer;
}

/** With an `endpoint`, the bucket is named in the path. So is one with a dot, which AWS's certificate would not cover. */
function bucketUrl({ hostname: bucket, searchParams }: URL, region: string): string {
  const endpoint = searchParams.get("endpoint")?.replace(/\/$/, "");
  if (endpoint) return `${endpoint}/${bucket}`;
  const aws = `s3.${region}.amazonaws.com`;
  return bucket.includes(".") ? `https://${aws}/${bucket}` : `https://${bucket}.${aws}`;
}

/** Only the code is passed on: the rest of an error can quote the request's credentials. */
function errorCode({ status, body }: Reply): string {
  return /<Code>(\w+)<\/Code>/.exec(body.toString())?.[1] ?? `status ${status}`;
}

function succeeded(reply: Reply): Reply {
  if (reply.status >= 300) throw storageError(`The S3 server refused: ${errorCode(reply)}`);
  return reply;
}

/** `s3://access-key:secret@bucket/prefix?region=…&endpoint=…` */
export function openBucket(url: URL, maxObjectBytes: number): StorageBackend {
  const region = url.searchParams.get("region") ?? "us-east-1";
  const base = bucketUrl(url, region);
  const root = decodePercents(url.pathname).replace(/^\/+/, "").replace(/[^/]$/, "$&/");
  const identity = {
    accessKeyId: decodePercents(url.username),
    secretAccessKey: decodePercents(url.password),
    sessionToken: url.searchParams.get("token") ?? undefined,
    service: "s3",
    region,
  };
  const pool = new Agent({ connections: MAX_CONNECTIONS, connectTimeout: ANSWER_WITHIN_MS });
  /** Apart from the pool, so that a busy server is not taken for a dead one. */
  const checker = new Agent({ connections: 1, connectTimeout: ANSWER_WITHIN_MS });
  const objectUrl = (key: string): string => `${base}/${toUrlPath(root + key)}`;

  async function open(
    message: { method: string; url: string; headers?: Record<string, string>; body?: Uint8Array },
    signal: AbortSignal,
    dispatcher: Agent,
  ): Promise<Dispatcher.ResponseData> {
    const { method, body } = message;
    const signed = await new AwsV4Signer({ ...identity, method, url: message.url, headers: message.headers }).sign();
    const headers = Object.fromEntries(signed.headers);
    return request(signed.url, { method, headers, body, signal, dispatcher }).catch((error) => {
      throw unreachable(error);
    });
  }

  async function send(ask: Ask, message: Parameters<typeof open>[0], maxBytes = Infinity): Promise<Reply> {
    const { statusCode: status, headers, body } = await open(message, ask.cancellation.toSignal(), pool);
    const chunks: Buffer[] = [];
    let sizeBytes = 0;
    try {
      for await (const chunk of body) {
        sizeBytes += chunk.length;
        if (sizeBytes > maxBytes) break;
        chunks.push(chunk);
      }
    } catch (error) {
      throw unreachable(error);
    }
    checkSize(sizeBytes, maxBytes);
    return { status, headers, body: Buffer.concat(chunks) };
  }

  async function list(ask: Ask, prefix: string, after: string, limit: number): Promise<Summary[]> {
    const summaries: Summary[] = [];
    let from: Record<string, string> = after ? { "start-after": root + after } : {};
    for (;;) {
      const wanted = String(limit - summaries.length);
      const query = new URLSearchParams({ "list-type": "2", prefix: root + prefix, "max-keys": wanted, ...from });
      const reply = succeeded(await send(ask, { method: "GET", url: `${base}?${query}`.replaceAll("+", "%20") }));
      const listing: Listing = xml.parse(reply.body.toString()).ListBucketResult;
      for (const { Key, Size, LastModified } of listing.Contents ?? []) {
        summaries.push({ key: Key.slice(root.length), sizeBytes: Number(Size), modifiedAt: Date.parse(LastModified) });
      }
      if (listing.IsTruncated !== "true" || summaries.length >= limit) return summaries;
      from = { "continuation-token": listing.NextContinuationToken };
    }
  }

  /** A refusal is an answer too: credentials may well be good for a prefix and not for the whole bucket. */
  async function check(): Promise<void> {
    const { statusCode, body } = await open(
      { method: "HEAD", url: base },
      AbortSignal.timeout(ANSWER_WITHIN_MS),
      checker,
    );
    await body.dump();
    if (statusCode >= 500) throw unreachable(`The server answered with status ${statusCode}`);
  }

  return {
    async put(ask, key, body, contentType) {
      succeeded(
        await send(ask, { method: "PUT", url: objectUrl(key), headers: { "content-type": contentType }, body }),
      );
    },
    async get(ask, key) {
      const reply = await send(ask, { method: "GET", url: objectUrl(key) }, maxObjectBytes);
      if (reply.status === 404 && errorCode(reply) === "NoSuchKey") return undefined;
      const { headers, body } = succeeded(reply);
      const summary = { key, sizeBytes: body.length, modifiedAt: Date.parse(String(headers["last-modified"])) };
      return { summary, contentType: String(headers["content-type"] ?? "application/octet-stream"), body };
    },
    list,
    async delete(ask, key) {
      succeeded(await send(ask, { method: "DELETE", url: objectUrl(key) }));
    },
    async presign(_, key, seconds) {
      const signer = new AwsV4Signer({
        ...identity,
        url: `${objectUrl(key)}?X-Amz-Expires=${seconds}`,
        signQuery: true,
      });
      return (await signer.sign()).url.href;
    },
    async prepare() {
      if (!identity.accessKeyId) throw new Error("Give an access key in the URL, or in AWS_ACCESS_KEY_ID");
      await check();
    },
    check,
    async close() {
      await Promise.all([pool.destroy(), checker.destroy()]);
    },
  };
}
