import { closest, distance } from "fastest-levenshtein";

const MAX_LISTED = 32;

/** The valid name that `typed` most likely stands for, if any is near. */
function nearest(typed: string, valid: string[]): string | undefined {
  const lower = typed.toLowerCase();
  const names = valid.map((name) => name.toLowerCase());
  const best = closest(lower, names);
  if (distance(lower, best) <= Math.max(2, Math.floor(lower.length / 3))) return valid[names.indexOf(best)];
  const containing = names.filter((name) => name.includes(lower) || lower.includes(name));
  return containing.length > 0 ? valid[names.indexOf(closest(lower, containing))] : undefined;
}

/** A hint for a name that is not among `valid`: the nearest one, or else all of them. */
export function suggest(typed: string, valid: string[]): string | undefined {
  if (valid.length === 0) return undefined;
  const near = nearest(typed, valid);
  if (near) return `did you mean "${near}"?`;
  return `choose from: ${valid.slice(0, MAX_LISTED).join(", ")}${valid.length > MAX_LISTED ? ", …" : ""}`;
}
