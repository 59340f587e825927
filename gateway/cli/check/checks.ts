import type { Diagnostic } from "../../core/diagnostic.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import { placesIn } from "../../sandbox/script/stack.ts";
import type { Project } from "./project.ts";
import { sourcePosition } from "./source-position.ts";

/** Placed at the innermost frame in the user's own files, if the fault has a stack. */
function startUpDiagnostic({ file }: Entry, { detail, cause = "" }: Fault): Diagnostic {
  const position = placesIn(cause)
    .map((place) => sourcePosition(file, place.file, place.line, place.column))
    .find(Boolean);
  return { file, ...position, message: `Fails as it starts: ${cause.split("\n")[0] || detail}` };
}

async function load(entry: Entry, invoker: Invoker): Promise<Diagnostic[]> {
  if (entry.faults.length > 0) return entry.faults;
  const version = await entry.open();
  const outcome = isFault(version) ? version : await invoker.startUp(entry, version);
  return isFault(outcome) ? [startUpDiagnostic(entry, outcome)] : [];
}

/** Each script and component compiles, and its top-level code runs within its limits. */
export async function loading({ scripts, components, invoker }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const entry of [...scripts, ...components]) faults.push(...(await load(entry, invoker)));
  return faults;
}
