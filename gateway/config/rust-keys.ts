/** Keys that the Rust runtime reads and this one has no use for. */
import { isDeepStrictEqual } from "node:util";
import { formatPath, type KeyPath, valueAt } from "./document.ts";
import { isTable } from "./values.ts";

/** The ignored keys, each with the values that need no notice: mostly what the Rust runtime writes into new files. */
const IGNORED: [path: KeyPath, idle: unknown[] | "always"][] = [
  [["project"], "always"],
  [["composition"], [{}, { http_handler: true }]],
  [["dependencies"], [{}]],
  [["dev-dependencies"], [{}]],
  [["lb"], [{}, { enabled: false }]],
  [["server", "auto"], "always"],
  [["server", "log_max_size_mb"], [10]],
  [["server", "log_max_files"], [5]],
];

function scheduleKeys(data: object): typeof IGNORED {
  const schedules = valueAt(data, ["schedules"]);
  if (!Array.isArray(schedules)) return [];
  return schedules.flatMap((_, index): typeof IGNORED => [
    [["schedules", index, "port"], [valueAt(data, ["server", "port"]) ?? 3000]],
    [["schedules", index, "health_path"], ["/health"]],
  ]);
}

export interface RustKeys {
  present: KeyPath[];
  /** A warning that names the keys whose values would have had an effect. */
  notices: string[];
}

export function findRustKeys(data: object): RustKeys {
  const present = [...IGNORED, ...scheduleKeys(data)].filter(([path]) => valueAt(data, path) !== undefined);
  const names = present.flatMap(([path, idle]) => {
    const value = structuredClone(valueAt(data, path));
    if (idle === "always" || idle.some((each) => isDeepStrictEqual(each, value))) return [];
    return isTable(value) ? `[${formatPath(path)}]` : formatPath(path);
  });
  const notice = `These settings of the Rust mik runtime have no effect here: ${names.join(", ")}.`;
  return { present: present.map(([path]) => path), notices: names.length > 0 ? [notice] : [] };
}
