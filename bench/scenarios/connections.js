import { compare } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { mik, wasmtimeServe } from "../support/servers.js";

export const title = "one component, with few and with many connections";

export default async function (options) {
  const component = await helloComponent();
  // With the defaults, a module runs 256 requests and queues as many, and the rest are refused.
  const config = "[server]\nmax_per_module_requests = 1000";
  const ours = { ...mik({ "modules/app.wasm": component, "mik.toml": config }), path: "/run/app/" };
  const contenders = [ours, wasmtimeServe(component)].flatMap((server) =>
    [32, 1000].map((connections) => ({ ...server, name: `${server.name}, ${connections}`, connections })),
  );
  await compare(contenders, { expected: HELLO }, options);
}
