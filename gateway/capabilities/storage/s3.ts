import { unescape as decodePercents } from "node:querystring";
import { AwsV4Signer } from "aws4fetch";
import { XMLParser } from "fast-xml-parser";
import type { WireSummary } from "../../../sdk/capabilities/storage.ts";
import { type AskContext, storageError, unreachable } from "../services/service.ts";
import { type StorageBackend, toUrlPath } from "./backend.ts";
import { errorCode, type Reply, S3Client } from "./s3-client.ts";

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

/** With an `endpoint`, the bucket is named in the path. So is one with a dot, which AWS's certificate would not cover. */
function bucketUrl({ hostname: bucket, searchParams }: URL, region: string): string {
  const endpoint = searchParams.get("endpoint")?.replace(/\/$/, "");
  if (endpoint) return `${endpoint}/${bucket}`;
  const aws = `s3.${region}.amazonaws.com`;
  return bucket.includes(".") ? `https://${aws}/${bucket}` : `https://${bucket}.${aws}`;
}

/** Why no request to this address can work. Redirects are not followed: a signature is for one host and region. */
function misdirection({ status, headers }: Reply, region: string): string | undefined {
  const isRedirect = status >= 300 && status < 400;
  const actual = /^[\w-]{1,64}$/.exec(String(headers["x-amz-bucket-region"] ?? ""))?.[0];
  if ((isRedirect || status === 400) && actual && actual !== region) {
    return `The bucket is in the region ${actual}, not ${region}. Set region=${actual} in its URL`;
  }
  return isRedirect ? `The S3 server redirects, with status ${status}. Check the URL's region and endpoint` : undefined;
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
  const client = new S3Client(identity);
  const objectUrl = (key: string): string => `${base}/${toUrlPath(root + key)}`;

  function succeeded(reply: Reply): Reply {
    if (reply.status < 300) return reply;
    const cause = misdirection(reply, region);
    throw cause ? unreachable(cause) : storageError(`The S3 server refused: ${errorCode(reply)}`);
  }

  async function list(ask: AskContext, prefix: string, after: string, limit: number): Promise<WireSummary[]> {
    const summaries: WireSummary[] = [];
    let from: Record<string, string> = after ? { "start-after": root + after } : {};
    for (;;) {
      const wanted = String(limit - summaries.length);
      const query = new URLSearchParams({ "list-type": "2", prefix: root + prefix, "max-keys": wanted, ...from });
      const reply = succeeded(
        await client.send(ask, { method: "GET", url: `${base}?${query}`.replaceAll("+", "%20") }),
      );
      const listing: Listing = xml.parse(reply.body.toString()).ListBucketResult;
      for (const { Key, Size, LastModified } of listing.Contents ?? []) {
        summaries.push({ key: Key.slice(root.length), sizeBytes: Number(Size), modifiedAt: Date.parse(LastModified) });
      }
      if (listing.IsTruncated !== "true" || summaries.length >= limit) return summaries;
      from = { "continuation-token": listing.NextContinuationToken };
    }
  }

  /** A 403 is an answer too: credentials may well be good for a prefix and not for the whole bucket. */
  async function check(): Promise<void> {
    const reply = await client.probe(base);
    if (!reply) return;
    const cause = reply.status === 404 ? "The bucket does not exist" : misdirection(reply, region);
    if (cause || reply.status >= 500) throw unreachable(cause ?? `The server answered with status ${reply.status}`);
  }

  return {
    async put(ask, key, body, contentType) {
      succeeded(
        await client.send(ask, { method: "PUT", url: objectUrl(key), headers: { "content-type": contentType }, body }),
      );
    },
    async get(ask, key) {
      const reply = await client.send(ask, { method: "GET", url: objectUrl(key) }, maxObjectBytes);
      if (reply.status === 404 && errorCode(reply) === "NoSuchKey") return undefined;
      const { headers, body } = succeeded(reply);
      const summary = { key, sizeBytes: body.length, modifiedAt: Date.parse(String(headers["last-modified"])) };
      return { summary, contentType: String(headers["content-type"] ?? "application/octet-stream"), body };
    },
    list,
    async delete(ask, key) {
      succeeded(await client.send(ask, { method: "DELETE", url: objectUrl(key) }));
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
      if (!/^https?:\/\//i.test(base)) throw new Error("An S3 URL's endpoint starts with https:// or http://");
      await check();
    },
    check,
    close: () => client.close(),
  };
}
