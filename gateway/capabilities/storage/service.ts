import { MAX_LISTED, type WireSummary } from "../../../sdk/capabilities/storage.ts";
import type { Definition } from "../services/messages.ts";
import type { ReportWaits } from "../services/queue.ts";
import { type AskContext, type Service, storageError } from "../services/service.ts";
import { checkSize, type StorageBackend, spaceOf, TENANTS } from "./backend.ts";
import { Transfers } from "./transfers.ts";

/** S3 takes 1,024, which leaves room for a tenant's name and a bucket's prefix. */
const MAX_KEY_BYTES = 768;

/** For a key, or the start of one. */
function checkKeyText(text: string): void {
  if (Buffer.byteLength(text) > MAX_KEY_BYTES) throw storageError(`A key has ${MAX_KEY_BYTES} bytes at most`);
  if (/[\p{Cc}\\]/u.test(text)) throw storageError("A key cannot hold a backslash or a control character");
}

/** The key within its owner's space. One that a URL or a file system would read as another is refused. */
function wholeKey(tenant: string | null, key: string): string {
  checkKeyText(key);
  if (key.split("/").some((part) => part === "" || part === "." || part === "..")) {
    throw storageError('A key is made of names joined by "/", and none of them may be empty, "." or ".."');
  }
  if (`${key}/`.startsWith(TENANTS)) throw storageError(`Keys below ${TENANTS} are reserved`);
  return spaceOf(tenant) + key;
}

/** S3's own limit. */
const MAX_LINK_SECONDS = 7 * 24 * 3600;
/** Sorts after every tenant's key, since their names are ASCII. */
const PAST_TENANTS = `${TENANTS}~`;

async function openBackend(definition: Definition): Promise<StorageBackend> {
  const { url, maxObjectBytes } = definition;
  if (url) return (await import("./s3.ts")).openBucket(new URL(url), maxObjectBytes);
  return new (await import("./folder.ts")).FolderStore(definition);
}

export async function openStorage(definition: Definition, reportWaits: ReportWaits): Promise<Service> {
  const backend = await openBackend(definition);
  const transfers = new Transfers(reportWaits);

  /** The platform's keys, which lie on both sides of the tenants'. */
  async function listAroundTenants(
    ask: AskContext,
    prefix: string,
    after: string,
    limit: number,
  ): Promise<WireSummary[]> {
    const page = await backend.list(ask, prefix, after, limit);
    const own = page.filter(({ key }) => !key.startsWith(TENANTS));
    const last = page[limit - 1]?.key;
    if (own.length === limit || last === undefined) return own;
    const from = last.startsWith(TENANTS) ? PAST_TENANTS : last;
    return own.concat(await backend.list(ask, prefix, from, limit - own.length));
  }

  const methods: Service["methods"] = {
    put(ask, key: string, body: Uint8Array, contentType: string) {
      checkSize(body.length, definition.maxObjectBytes);
      if (!/^[ -~]{1,255}$/.test(contentType)) throw storageError("A content type is 1 to 255 characters of ASCII");
      const whole = wholeKey(ask.tenant, key);
      return transfers.run(ask, () => backend.put(ask, whole, body, contentType));
    },
    async get(ask, key: string) {
      const whole = wholeKey(ask.tenant, key);
      const object = await transfers.run(ask, () => backend.get(ask, whole));
      return object && { ...object, summary: { ...object.summary, key } };
    },
    async listObjects(ask, prefix: string, after: string, limit: number) {
      for (const text of [prefix, after]) checkKeyText(text);
      if (!isWithin(limit, MAX_LISTED)) throw storageError(`A limit is a whole number from 1 to ${MAX_LISTED}`);
      // Some servers resolve such a prefix as a path, and no key has it.
      if (/(^|\/)\.{0,2}\//.test(prefix)) return [];
      if (ask.tenant === null) return transfers.run(ask, () => listAroundTenants(ask, prefix, after, limit));
      const space = spaceOf(ask.tenant);
      const page = await transfers.run(ask, () => backend.list(ask, space + prefix, after && space + after, limit));
      return page.map((summary) => ({ ...summary, key: summary.key.slice(space.length) }));
    },
    delete(ask, key: string) {
      const whole = wholeKey(ask.tenant, key);
      return transfers.run(ask, () => backend.delete(ask, whole));
    },
    presignedUrl(ask, key: string, seconds: number) {
      if (!isWithin(seconds, MAX_LINK_SECONDS))
        throw storageError(`A link lasts 1 to ${MAX_LINK_SECONDS} whole seconds`);
      return backend.presign(ask, wholeKey(ask.tenant, key), seconds);
    },
    redeem: (_, key: string, expires: string, signature: string) => backend.redeem?.(key, expires, signature),
  };

  async function forgetTenant(ask: AskContext, tenant: string): Promise<void> {
    for (let after: string | undefined = ""; after !== undefined; ) {
      const page: WireSummary[] = await backend.list(ask, spaceOf(tenant), after, MAX_LISTED);
      for (const { key } of page) await backend.delete(ask, key);
      after = page[MAX_LISTED - 1]?.key;
    }
  }

  return {
    methods: { ...methods, forgetTenant },
    prepare: () => backend.prepare(),
    check: () => backend.check(),
    close: () => backend.close(),
  };
}

function isWithin(count: number, max: number): boolean {
  return Number.isInteger(count) && count >= 1 && count <= max;
}
