import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import type { Diagnostic } from "../../core/diagnostic.ts";
import { decodeText } from "../../core/text.ts";
import { mapStack, placesIn } from "../../sandbox/script/stack.ts";
import type { TopLevelFault } from "./process/messages.ts";

const TOP_LEVEL_HINT = "This is the module's top level, which runs during the build.";

async function linesOf(file: string): Promise<string[]> {
  return decodeText(await readFile(file)).split(/\r\n?|\n/);
}

async function findRouteKey(key: string, files: string[]): Promise<Omit<Diagnostic, "message"> | undefined> {
  for (const file of files) {
    for (const [index, lineText] of (await linesOf(file)).entries()) {
      const column = Math.max(lineText.indexOf(`"${key}":`), lineText.indexOf(`'${key}':`)) + 1;
      if (column > 0) return { file, line: index + 1, column, lineText };
    }
  }
  return undefined;
}

/** Points at the route's key, or else at the innermost frame in the user's own files. */
export async function locateFault(
  { message, stack = "", routeKey }: TopLevelFault,
  { entry, root, inputs, sourceMap }: { entry: string; root: string; inputs: string[]; sourceMap: string },
): Promise<Diagnostic> {
  const own = inputs.filter((input) => !/[\\/]node_modules[\\/]/.test(input));
  const place = routeKey === undefined ? undefined : await findRouteKey(routeKey, [entry, ...own]);
  if (place) return { ...place, message, hint: 'Give each route its own key, written like "GET /users/{id}".' };

  for (const { file: source, line, column } of placesIn(mapStack(stack, sourceMap))) {
    const file = resolve(root, source);
    if (!own.includes(file)) continue;
    const lineText = (await linesOf(file))[line - 1];
    return { file, line, column, lineText, message, hint: TOP_LEVEL_HINT };
  }
  return { file: entry, line: 1, column: 1, message, hint: TOP_LEVEL_HINT };
}
