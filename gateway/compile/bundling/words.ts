/** Every name that bundled code could use, in strings too. Imports are left out: a first pass lists unused ones. */
export function wordsOf(code: string): Set<string> {
  return new Set(code.replace(/\bimport\s*\{[^}]*\}/g, "").match(/\w+/g));
}
