import { compare, withMoreRounds } from "../support/compare.js";
import { printTarget } from "../support/report.js";
import { startMik } from "../support/servers.js";
import { projectWithTenants } from "../support/tenants.js";

export const title = "requests spread over 10 and over 1,000 tenants, each with a script of its own";

const source = (id) => `import { script, ok } from "mik-sdk";
  const prices = { ${id}: 3 };
  export default script((req) => ok({ price: prices[req.tenant] }));`;

function gatewayWith(count) {
  const ids = Array.from({ length: count }, (_, index) => `t${index}`);
  const tenants = Object.fromEntries(ids.map((id) => [id, { price: source(id) }]));
  return {
    name: `mik, ${count.toLocaleString("en")} tenants`,
    isolates: true,
    path: ids.map((id) => `/tenant/${id}/script/price`),
    start: async () => startMik(await projectWithTenants(tenants)),
  };
}

export default async function (options) {
  const [many, few] = [gatewayWith(1000), gatewayWith(10)];
  const { ratio } = await compare([many, few], { expected: { price: 3 } }, withMoreRounds(options));
  printTarget("1,000 tenants ÷ 10", ratio(many, few), { atLeast: 0.7 });
}
