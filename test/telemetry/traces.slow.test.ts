import t from "tap";
import { parseTraceContext } from "#gateway/telemetry/trace-context";
import { listen } from "../capabilities/fetch/support.ts";
import { directCalls, earnPermits, takeWay } from "../support/direct.ts";
import { serve, until } from "../support/gateway.ts";
import { outcome, postJson } from "../support/probe.ts";
import { collector } from "./otlp.ts";
import { checkoutTree, observedProject, treeBelow } from "./project.ts";

const [traceId, parentId] = ["0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"];
const traceparent = `00-${traceId}-${parentId}-01`;

const sentUpstream = [];
const upstream = await listen(t, (request, response) => {
  sentUpstream.push(request.headers.traceparent);
  response.end();
});
const exportingTo = (url) => `[tracing]\notlp_endpoint = "${url}"\nservice_name = "the-shop"`;

t.test("spans nest across threads, under the caller's trace", async (t) => {
  const { url, spans } = await collector(t);
  const gateway = await serve(t, await observedProject(upstream.url, exportingTo(url)));
  const response = await gateway.fetch("/script/checkout", { headers: { traceparent } });
  const seen = await response.json();
  await outcome(gateway.fetch("/health"));
  await outcome(gateway.fetch("/script/rated", { headers: { traceparent: `00-${traceId}-${parentId}-00` } }));
  await gateway.close();

  t.same(treeBelow(spans, parentId), ["GET script checkout", ...checkoutTree(upstream.url).map((line) => `  ${line}`)]);
  t.equal(spans.length, 10, "neither /health nor an unsampled trace is exported");
  t.same(new Set(spans.map((span) => span.traceId)), new Set([traceId]));
  t.match(spans[0].resource, "the-shop");
  t.notMatch(spans.map(({ raw }) => raw).join(), "secret-");

  const parentAs = (label) => `00-${traceId}-${spans.find((span) => span.label.startsWith(label)).id}-01`;
  t.equal(seen.traceparent, parentAs("script"));
  t.equal(sentUpstream.at(-1), parentAs("fetch"));
  const lines = gateway.logs.filter((line) => line.requestId === response.headers.get("x-request-id"));
  t.same(
    lines.map((line) => [line.msg, line.traceId]),
    ["platform line", "went on without it", "request"].map((message) => [message, traceId]),
  );
});

t.test("without a collector, a caller's traceparent is passed on as it came", async (t) => {
  const gateway = await serve(t, await observedProject(upstream.url));
  t.same(await (await gateway.fetch("/script/checkout", { headers: { traceparent } })).json(), { traceparent });
  t.equal(sentUpstream.at(-1), traceparent);
  t.same(await (await gateway.fetch("/script/checkout")).json(), {});
});

t.test("requests do not wait for a collector that never answers, and the log says so", async (t) => {
  let exports = 0;
  const silent = await listen(t, () => exports++);
  const gateway = await serve(t, { "mik.toml": exportingTo(silent.url), "scripts/a.js": "export default () => ({})" });
  await until(async () => (await outcome(gateway.fetch("/script/a"))) === 200 && exports > 0);
  t.equal(await outcome(gateway.fetch("/script/a")), 200);
  await until(() => gateway.logs.some((line) => /Spans are being dropped/.test(line.msg)));
});

t.test("only a valid traceparent is accepted", async (t) => {
  t.same(parseTraceContext(`cc-${traceId}-${parentId}-01-more`), { traceId, spanId: parentId, flags: 1 });
  const zeros = (id) => traceparent.replace(id, "0".repeat(id.length));
  const invalid = [`${traceparent}-more`, `ff${traceparent.slice(2)}`, traceparent.toUpperCase(), "", undefined];
  for (const header of [...invalid, zeros(traceId), zeros(parentId)]) t.equal(parseTraceContext(header), undefined);
});

t.test("tracestate goes wherever traceparent does", async (t) => {
  const echo = await listen(t, (request, response) => response.end(request.headers.tracestate ?? "none"));
  const { url, spans } = await collector(t);
  const files = (tracing) => ({
    "mik.toml": `scripts.outer.http_allowed = ["${echo.host}"]\n${tracing}`,
    "scripts/inner.js": 'export default (req) => ({ state: req.headers.tracestate ?? "none" })',
    "scripts/outer.js": `export default async (req, host) => {
      const sent = async (headers) => (await host.fetch("${echo.url}", { headers })).text();
      return {
        passed: [req.headers.tracestate ?? "none", (await host.call("script:inner")).body.state, await sent({})],
        added: await sent({ tracestate: "own=1,bad," + req.headers.tracestate }),
        foreign: await sent({ traceparent: "${traceparent.replace("0af7", "1111")}", tracestate: "other=1" }),
      };
    }`,
  });
  for (const tracing of ["", exportingTo(url)]) {
    const gateway = await serve(t, files(tracing));
    const seen = async (headers) => (await gateway.fetch("/script/outer", { headers })).json();
    t.strictSame(await seen({ traceparent, tracestate: "a=1, not valid ,t@v=2" }), {
      passed: Array(3).fill("a=1,t@v=2"),
      added: "own=1,a=1,t@v=2",
      foreign: "a=1,t@v=2",
    });
    if (!tracing) continue;
    t.strictSame((await seen({ tracestate: "a=1" })).passed, Array(3).fill("none"), "a new trace has none");
    await gateway.close();
    const states = spans.filter((span) => span.traceId === traceId).map(({ state }) => state);
    t.strictSame(new Set(states), new Set(["a=1,t@v=2"]));
  }
});

t.test("a tracestate is kept within W3C's limits", async (t) => {
  const kept = (members) => parseTraceContext(traceparent, members.join()).state?.split(",");
  const many = (length, value) => Array.from({ length }, (_, index) => `k${index}=${value}`);
  t.strictSame(kept(many(40, "v")), many(32, "v"));
  t.strictSame(kept(many(10, "v".repeat(100))), many(4, "v".repeat(100)), "the last go, whole");
  const [long, longer] = [`a=${"v".repeat(200)}`, `b=${"v".repeat(256)}`];
  t.strictSame(kept([long, longer, ...many(20, "v")]), [long, ...many(20, "v")], "but long ones first");
  t.strictSame(kept(["a=1", "a=2", "", "B=1", "c=", "d=1=2", "e=é", `f=${"v".repeat(257)}`, "g= x "]), ["a=1", "g= x"]);
  t.equal(kept(["nothing valid"]), undefined);
});

t.test("a direct call gets the tracestate too", async (t) => {
  takeWay(t, "direct");
  const gateway = await serve(t, {
    "scripts/callee.js": "export default (req) => ({ state: req.headers.tracestate })",
    "scripts/relay.js": "export default (req, host) => host.call(...req.body[0])",
  });
  await earnPermits(gateway, "relay", ["script:callee"]);
  const request = postJson([["script:callee"]]);
  Object.assign(request.headers, { traceparent, tracestate: "a=1" });
  const before = await directCalls(gateway, "script:callee");
  const seen = await until(async () => {
    const body = await (await gateway.fetch("/script/relay", request)).json();
    return (await directCalls(gateway, "script:callee")) > before && body;
  });
  t.strictSame(seen, { state: "a=1" });
});
