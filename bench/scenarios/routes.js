import { compare } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { printTarget } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "the last of 1,000 routes beside a single one, on the lightest request";

/** Of fixed paths, of placeholders, and for other hosts. */
const OTHERS = [
  (index) => `path = "/api/fixed${index}"`,
  (index) => `path = "/api/{id}/part${index}/{*rest}"`,
  (index) => `host = "{name}.site${index}.example"\npath = "/api/{*rest}"`,
];

export default async function (options) {
  const component = await helloComponent();
  function gateway(name, count) {
    const others = Array.from({ length: count - 1 }, (_, index) => OTHERS[index % OTHERS.length](index));
    const routes = [...others, 'path = "/api/{id}/last"'].map((keys) => `[[routes]]\n${keys}\nmodule = "app"\n`);
    return { ...mik({ "mik.toml": routes.join(""), "modules/app.wasm": component }), name };
  }
  const [many, one] = [gateway("mik, 1,000 routes", 1000), gateway("mik, one route", 1)];
  // The difference is far smaller than the machine's drift.
  const { ratio } = await compare(
    [many, one],
    { path: "/api/7/last", expected: HELLO },
    { ...options, rounds: 8 * options.rounds + 1 },
  );
  printTarget("per cent of throughput", 100 * (1 - ratio(many, one)), { atMost: 5 });
}
