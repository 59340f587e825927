import { compare } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { mik, wasmtimeServe } from "../support/servers.js";

export const title = "one component, with few and with many connections";

export default async function (options) {
  const component = await helloComponent();
  // Without room above the load, the request that checks the answers would be the one too many.
  const config = "[server]\nmax_concurrent_requests = 1100";
  const ours = { ...mik({ "modules/app.wasm": component, "mik.toml": config }), path: "/run/app/" };
  const contenders = [ours, wasmtimeServe(component)].flatMap((server) =>
    [32, 1000].map((connections) => ({ ...server, name: `${server.name}, ${connections}`, connections })),
  );
  await compare(contenders, { expected: HELLO }, options);
}
