import { script, z } from "mik-sdk";
import { createTestHost, failWith } from "mik-sdk/testing";
import t from "tap";

const discount = script(
  {
    body: z.object({ total: z.int() }),
    response: z.object({
      percent: z
        .int()
        .max(50)
        .refine((percent) => percent !== 13),
    }),
  },
  () => ({ percent: 0 }),
);

const tenants = {
  good: async (_, host) => ({ percent: await host.kv.incr("calls"), undeclared: true }),
  curious: (req, host) => ({ status: 422, body: [req.body, req.user, req.tenant, host.secrets] }),
  greedy: () => ({ percent: 51 }),
  unlucky: () => ({ percent: 13 }),
  silent: () => undefined,
  failing: () => ({ status: 503 }),
  throwing: () => Promise.reject(new Error("boom")),
  slow: failWith("TIMEOUT"),
};
const BROKEN = ["greedy", "unlucky", "silent", "failing", "throwing", "slow"];

const hostWith = (onError) =>
  createTestHost(
    {},
    { hooks: { discount: { default: discount, tenants, onError } }, user: { id: "u" }, secrets: { A: "1" } },
  );

async function call(host, tenant, body = { total: 1 }) {
  const result = await host.hook("discount", { tenant, body });
  return [result.source, result.status, result.body];
}

t.test("the test host checks a tenant's script against the default's contract", async (t) => {
  const host = hostWith(undefined);
  for (const percent of [1, 2]) t.strictSame(await call(host, "good"), ["tenant", 200, { percent }]);
  t.strictSame(await call(host, "curious", { total: 1, card: 4242 }), [
    "tenant",
    422,
    [{ total: 1 }, null, "curious", {}],
  ]);
  t.match(await call(host, "good", {}), ["default", 400, { errors: [{ field: "total" }] }]);
  for (const tenant of [...BROKEN, "other", null])
    t.strictSame(await call(host, tenant), ["default", 200, { percent: 0 }], `${tenant}`);
  t.match(host.hookCalls[4], {
    name: "discount",
    tenant: "greedy",
    body: { total: 1 },
    source: "default",
    error: /at most 50/,
  });
});

t.test("bytes do not pass for an object", async (t) => {
  const lenient = script({ response: z.object({ note: z.string().optional() }) }, () => ({}));
  const host = createTestHost(
    {},
    { hooks: { discount: { default: lenient, tenants: { acme: () => new Uint8Array(3) } } } },
  );
  t.strictSame(await call(host, "acme"), ["default", 200, {}]);
});

t.test("with onError fail, the call rejects", async (t) => {
  for (const tenant of BROKEN)
    await t.rejects(call(hostWith("fail"), tenant), { code: tenant === "slow" ? "TIMEOUT" : "HANDLER_ERROR" });
});

t.test("a mock alone is the default, and a hook that is not given does not exist", async (t) => {
  t.strictSame(await call(createTestHost({}, { hooks: { discount: { status: 200, body: [1] } } }), "acme"), [
    "default",
    200,
    [1],
  ]);
  await t.rejects(call(createTestHost(), "acme"), { code: "MODULE_NOT_FOUND" });
});
