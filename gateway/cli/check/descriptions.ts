import { describeBeside } from "../../compile/openapi/describe.ts";
import type { Diagnostic } from "../../core/diagnostic.ts";
import type { Project } from "./project.ts";

/** A `<name>.openapi.json` beside a component can be read. */
export async function descriptions({ components }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const { file } of components) {
    const message = (await describeBeside(file))?.fault;
    if (message) faults.push({ file, message });
  }
  return faults;
}
