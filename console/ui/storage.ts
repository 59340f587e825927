/** A browser that blocks site data throws on any access, and a full store throws on a write. Either gives undefined. */
export function withStorage<Result>(
  kind: "localStorage" | "sessionStorage",
  use: (storage: Storage) => Result,
): Result | undefined {
  try {
    return use(globalThis[kind]);
  } catch {
    return undefined;
  }
}
