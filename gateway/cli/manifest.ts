import { readFileSync } from "node:fs";
import { join } from "node:path";

interface Manifest {
  name: string;
  version: string;
  description: string;
  files: string[];
}

/** Where this package is installed or checked out, seen from dist/. */
export const PACKAGE_ROOT = join(import.meta.dirname, "../../..");

export const manifest: Manifest = JSON.parse(readFileSync(join(PACKAGE_ROOT, "package.json"), "utf8"));
