import { compare } from "../support/compare.js";
import { printTarget } from "../support/report.js";
import { mik, workerd } from "../support/servers.js";

export const title = "a JSON body that a script sends back";

const scriptOf = (body) => `import { ok, script } from "mik-sdk"; export default script((req) => ok(${body}));`;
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
  const gateway = mik({ "scripts/echo.ts": scriptOf("req.body"), "scripts/copy.ts": scriptOf("[...req.body]") });
  const unread = { ...gateway, name: "mik, 1 MB unread", path: "/script/echo", ...echoOf(1000) };
  const peer = { ...workerd({ front: worker }), name: "workerd, 1 MB parsed", ...echoOf(1000) };
  const contenders = [
    unread,
    { ...gateway, name: "mik, 1 MB parsed", path: "/script/copy", ...echoOf(1000) },
    { ...gateway, name: "mik, 100 KB parsed", path: "/script/copy", ...echoOf(100) },
    peer,
  ];
  // Longer rounds, so that each holds enough of these slow requests.
  const { ratio } = await compare(contenders, { connections: 4 }, { ...options, seconds: 2 * options.seconds });
  printTarget("1 MB unread ÷ workerd", ratio(unread, peer), { atLeast: 0.8 });
}
