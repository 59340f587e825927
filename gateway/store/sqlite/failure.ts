import { StoreError, type Trouble } from "../database.ts";
import type { Failure } from "./messages.ts";

/** By SQLite's primary result code, or the system's error code. */
const TROUBLES: Record<string, Trouble> = {
  SQLITE_FULL: "full",
  ENOSPC: "full",
  EDQUOT: "full",
  SQLITE_READONLY: "read-only",
  SQLITE_PERM: "read-only",
  EROFS: "read-only",
  EACCES: "read-only",
  EPERM: "read-only",
  SQLITE_IOERR: "disk",
  SQLITE_CANTOPEN: "disk",
  SQLITE_CORRUPT: "damaged",
  SQLITE_NOTADB: "damaged",
  SQLITE_BUSY: "busy",
};

export function toFailure(thrown: unknown): Failure {
  if (thrown instanceof StoreError) return { trouble: thrown.trouble, message: thrown.reason };
  const { code = "", message, syscall } = thrown as NodeJS.ErrnoException;
  const primaryCode = code.split("_", 2).join("_");
  return { trouble: TROUBLES[primaryCode] ?? (syscall ? "disk" : undefined), message };
}
