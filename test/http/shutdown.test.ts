import t from "tap";
import { serve, until } from "../support/gateway.ts";
import { outcome } from "../support/probe.ts";

const wait = `export default (req) => {
  console.log("waiting");
  return new Promise((resolve) => setTimeout(resolve, Number(req.query.ms), { done: true }));
}`;

t.test("closing finishes what is in flight, and takes nothing new", async (t) => {
  const gateway = await serve(t, { "scripts/wait.js": wait });
  const inFlight = gateway.fetch("/script/wait?ms=2000");
  await until(() => gateway.logs.some((line) => line.msg === "waiting"));
  const closing = gateway.close();

  const [health, late] = await Promise.all([gateway.fetch("/health"), gateway.fetch("/script/wait?ms=0")]);
  t.same([health.status, late.status], [503, 503]);
  t.match(await health.json(), { status: "draining" });
  t.same(await (await inFlight).json(), { done: true });
  await closing;
  await t.rejects(gateway.fetch("/health"));
});

t.test("but not for longer than shutdown_timeout_secs", async (t) => {
  const gateway = await serve(t, { "mik.toml": "[server]\nshutdown_timeout_secs = 0.2", "scripts/wait.js": wait });
  const cutOff = t.rejects(outcome(gateway.fetch("/script/wait?ms=600000")));
  await until(() => gateway.logs.some((line) => line.msg === "waiting"));
  await gateway.close();
  await cutOff;
  t.ok(gateway.logs.some((line) => /Cutting off 1 request/.test(line.msg)));
});
