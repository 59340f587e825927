import { readFileSync } from "node:fs";
import t from "tap";
import { FAULTS } from "#gateway/core/fault";

const page = readFileSync(new URL("../../../docs/limits.md", import.meta.url), "utf8");

t.strictSame(
  Object.fromEntries([...page.matchAll(/^\| `([A-Z_]+)` \| (\d+) \|/gm)].map(([, code, status]) => [code, +status])),
  Object.fromEntries(Object.entries(FAULTS).map(([code, { status }]) => [code, status])),
  "the page lists every error code, with its status",
);
