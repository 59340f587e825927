/** Tells whether files have changed, without reading them. */
import { stat } from "node:fs/promises";

/** The state of some files, by path. A file that is missing has a state too. */
export type Fingerprint = Map<string, string>;

async function stateOf(path: string): Promise<string> {
  const stats = await stat(path).catch((error: NodeJS.ErrnoException) => error);
  return stats instanceof Error ? `${stats.code}` : `${stats.ino} ${stats.size} ${stats.ctimeMs}`;
}

/** States in `known` are kept, so that a change since they were taken still shows. */
export async function fingerprint(paths: Iterable<string>, known?: Fingerprint): Promise<Fingerprint> {
  const states = [...paths].map(async (path) => [path, known?.get(path) ?? (await stateOf(path))] as const);
  return new Map(await Promise.all(states));
}

export function isSame(a: Fingerprint, b: Fingerprint): boolean {
  return a.size === b.size && [...a].every(([path, state]) => b.get(path) === state);
}
