import type { Fault } from "../../core/fault.ts";
import type { Target, Version } from "../target.ts";

/** One compiled version of a file. */
export interface Build {
  /** The files that it was made from. A change to any of them calls for another build. */
  inputs: string[];
  /** Loads it, unless it is still in memory. Rejects if it can no longer be loaded. */
  open(): Version | Promise<Version>;
  /** Frees it. Calls in flight run to their end. */
  discard(): void;
}

/** How one kind of guest gets from a file to something that runs. */
export interface Source {
  readonly kind: Target["kind"];
  /** The name under which a file is served, if it is. */
  nameOf(fileName: string): string | undefined;
  /** Rejects with a `DiagnosticError` when the file is at fault. */
  build(file: string, target: Target): Promise<Build>;
}

/** What an entry needs from the rest of the gateway. */
export interface VersionHooks {
  /** Starts a version up; gives the fault if that fails. */
  prove(target: Target, version: Version): Promise<Fault | undefined>;
  /** A new version has taken over. */
  replaced(target: Target): void;
}
