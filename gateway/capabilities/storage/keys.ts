import { storageError } from "../services/service.ts";

/** S3 takes 1,024, which leaves room for a tenant's name and a bucket's prefix. */
const MAX_KEY_BYTES = 768;

/** Tenants' key spaces lie below this, and the platform's is everything else. */
export const TENANTS = ".tenants/";

export function spaceOf(tenant: string | null): string {
  return tenant === null ? "" : `${TENANTS}${tenant}/`;
}

/** For a key, or the start of one. */
export function checkKeyText(text: string): void {
  if (Buffer.byteLength(text) > MAX_KEY_BYTES) throw storageError(`A key has ${MAX_KEY_BYTES} bytes at most`);
  if (/[\p{Cc}\\]/u.test(text)) throw storageError("A key cannot hold a backslash or a control character");
}

/** The key within its owner's space. One that a URL or a file system would read as another is refused. */
export function wholeKey(tenant: string | null, key: string): string {
  checkKeyText(key);
  if (key.split("/").some((part) => part === "" || part === "." || part === "..")) {
    throw storageError('A key is made of names joined by "/", and none of them may be empty, "." or ".."');
  }
  if (`${key}/`.startsWith(TENANTS)) throw storageError(`Keys below ${TENANTS} are reserved`);
  return spaceOf(tenant) + key;
}
