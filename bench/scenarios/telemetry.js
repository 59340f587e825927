import { compare, withMoreRounds } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { printTarget } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "the cost of metrics and of the record of recent requests, on the lightest request";

const WITHOUT_TELEMETRY = ["--import", import.meta.resolve("../support/without-telemetry.js")];

export default async function (options) {
  const files = { "modules/app.wasm": await helloComponent() };
  const [whole, without] = [mik(files), { ...mik(files, WITHOUT_TELEMETRY), name: "mik without them" }];
  const { ratio } = await compare([whole, without], { path: "/run/app/", expected: HELLO }, withMoreRounds(options));
  printTarget("per cent of throughput", 100 * (1 - ratio(whole, without)), { atMost: 5 });
}
