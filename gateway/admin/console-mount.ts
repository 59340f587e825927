import { lazyMount, type Mount } from "../http/router.ts";

/** Puts the console's page and files in front of `api`, the rest of the `/_mik/` mount. */
export function withConsole(api: Mount): Mount {
  const page = lazyMount(async () => (await import("./console.ts")).consoleMount());
  return (exchange, rest) => (rest === "/" || rest.startsWith("/console/") ? page : api)(exchange, rest);
}
