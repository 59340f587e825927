import { compare } from "../support/compare.js";
import { mik, workerd } from "../support/servers.js";

export const title = "a JSON body that a script parses and sends back";

const script = `import { ok, script } from "mik-sdk"; export default script((req) => ok(req.body));`;
const worker = `export default { fetch: async (request) => Response.json(request.body && (await request.json())) };`;

/** Rows of 100 bytes each. */
function echoOf(kilobytes) {
  const row = (index) => ({
    id: 100_000 + index,
    name: `product ${index}`.padEnd(43, "."),
    price: 9.5,
    tags: ["a", "b", "c"],
  });
  const expected = Array.from({ length: kilobytes * 10 }, (_, index) => row(index));
  return { body: JSON.stringify(expected), expected };
}

export default async function (options) {
  const gateway = { ...mik({ "scripts/echo.ts": script }), path: "/script/echo" };
  const contenders = [
    { ...gateway, name: "mik, 1 MB", ...echoOf(1000) },
    { ...gateway, name: "mik, 100 KB", ...echoOf(100) },
    { ...workerd({ front: worker }), name: "workerd, 1 MB", ...echoOf(1000) },
  ];
  // Longer rounds, so that each holds enough of these slow requests.
  await compare(contenders, { connections: 4 }, { ...options, seconds: 2 * options.seconds });
}
