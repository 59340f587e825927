import { compare, withMoreRounds } from "../support/compare.js";
import { printTarget } from "../support/report.js";
import { startMik } from "../support/servers.js";
import { projectWithTenants } from "../support/tenants.js";

export const title = "a script that calls a tenant's hook, and one that calls a script of the platform's";

const TENANTS = 1000;
const BODY = '{ items: [{ sku: "123", quantity: 2 }], totalCents: 4800 }';
const RULE = "(req) => ({ percent: req.body.totalCents > 1000 ? 10 : 0 })";

const withContract = (handler, refinement = "") => `import { script, z } from "mik-sdk";
  const body = z.object({ items: z.array(z.object({ sku: z.string(), quantity: z.int().min(1) })), totalCents: z.int().min(0) });
  export default script({ body: body${refinement}, response: z.object({ percent: z.int().min(0).max(50) })${refinement} }, ${handler});`;

/** The default fails, so a fallback would not pass for a success. */
const DEFAULT = "() => { throw new Error('The default was called'); }";

const files = {
  "mik.toml": "[hooks.discount]\n[hooks.refined]",
  "scripts/discount.js": withContract(DEFAULT),
  "scripts/refined.js": withContract(DEFAULT, ".refine(() => true)"),
  "scripts/checked.js": withContract(RULE),
  "scripts/bare.js": `export default ${RULE};`,
  "scripts/call.js": `export default async ({ query }, host) =>
    (await host.call("script:" + query.name, { method: "POST", body: ${BODY} })).body;`,
  "scripts/hook.js": `export default async ({ query }, host) =>
    (await host.hook(query.name, { tenant: query.tenant, body: ${BODY} })).body;`,
};

export default async function (options) {
  const ids = Array.from({ length: TENANTS }, (_, index) => `t${index}`);
  const scripts = { discount: `export default ${RULE};`, refined: `export default ${RULE};` };
  const dir = await projectWithTenants(Object.fromEntries(ids.map((id) => [id, scripts])), files);
  const contender = (name, path) => ({ name, path, isolates: true, start: () => startMik(dir) });
  const hook = contender("a tenant's hook", "/script/hook?name=discount&tenant=t0");
  const checked = contender("a platform script with the same contract", "/script/call?name=checked");
  const bare = contender("a platform script with no contract", "/script/call?name=bare");
  const refined = contender("a hook whose schemas have refinements", "/script/hook?name=refined&tenant=t0");
  const spread = contender(
    "the hooks of 1,000 tenants in turn",
    ids.map((id) => `/script/hook?name=discount&tenant=${id}`),
  );
  const { ratio } = await compare(
    [hook, checked, bare, refined, spread],
    { expected: { percent: 10 } },
    withMoreRounds(options),
  );
  printTarget("hook ÷ platform script with the same contract", ratio(hook, checked), { atLeast: 0.8 });
  printTarget("hook ÷ platform script with no contract", ratio(hook, bare), { atLeast: 0.8 });
  printTarget("hook with refinements ÷ platform script with the same contract", ratio(refined, checked), {
    atLeast: 0.8,
  });
  printTarget("1,000 tenants' hooks ÷ platform script with the same contract", ratio(spread, checked), {
    atLeast: 0.8,
  });
}
