import type { WireSummary } from "../../../sdk/capabilities/storage.ts";
import { type AskContext, type HostObject, type Service, storageError } from "../services/service.ts";

/** What a presigned URL of an embedded store leads to. */
export type Download = { file: string; contentType: string; sizeBytes: number } | "refused" | "absent";

/** A folder or an S3 bucket. Keys here are whole, with their key space, and have been checked. */
export interface StorageBackend extends Pick<Service, "prepare" | "check" | "close"> {
  put(ask: AskContext, key: string, body: Uint8Array, contentType: string): Promise<void>;
  get(ask: AskContext, key: string): Promise<HostObject | undefined>;
  /** Fewer than `limit` only when no more follow. */
  list(ask: AskContext, prefix: string, after: string, limit: number): Promise<WireSummary[]>;
  delete(ask: AskContext, key: string): Promise<void>;
  presign(ask: AskContext, key: string, seconds: number): Promise<string>;
  /** For a back end whose presigned URLs lead to the gateway. */
  redeem?(key: string, expires: string, signature: string): Download;
}

/** Tenants' key spaces lie below this, and the platform's is everything else. */
export const TENANTS = ".tenants/";

export function spaceOf(tenant: string | null): string {
  return tenant === null ? "" : `${TENANTS}${tenant}/`;
}

/** The tenant in whose space a whole key lies, or null. */
export function ownerOf(key: string): string | null {
  return key.startsWith(TENANTS) ? key.slice(TENANTS.length, key.indexOf("/", TENANTS.length)) : null;
}

export function checkSize(sizeBytes: number, maxObjectBytes: number): void {
  if (sizeBytes <= maxObjectBytes) return;
  throw storageError(`A module can put and get objects of up to ${maxObjectBytes} bytes (max_body_size_mb)`);
}

export function toUrlPath(key: string): string {
  return key.split("/").map(encodeURIComponent).join("/");
}
