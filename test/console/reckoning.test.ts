/** What the console works out from the API's answers. None of this needs a browser. */
import fc from "fast-check";
import t from "tap";
import { tenantTable } from "#gateway/config/sections/tenants";
import { FAULTS } from "#gateway/core/fault";
import { Metrics, outcomeOf } from "#gateway/telemetry/metrics";
import { BUCKETS_SECS, FINE_BUCKETS_MS } from "#gateway/telemetry/series";
import { indentJson } from "../../console/explorer/indent.ts";
import { operationsOf } from "../../console/explorer/openapi.ts";
import { append, describeClose, describeMessage, MAX_ENTRIES } from "../../console/explorer/transcript.ts";
import { describeBreaker } from "../../console/overview/breakers.ts";
import { extend, lastMinute, messageRate, TOTAL } from "../../console/overview/history.ts";
import { calls, failures, quantileMs, refusals } from "../../console/overview/tally.ts";
import { blameDelay, blameFailure } from "../../console/requests/blame.ts";
import { roleOf } from "../../console/requests/hooks.ts";
import { arrange, criticalMs } from "../../console/requests/tree.ts";
import { LIMIT_GROUPS } from "../../console/tenants/limit-keys.ts";
import { periodsAt } from "../../console/tenants/periods.ts";

/** A script named `root`, and the calls that it made. Each is `[name, startMs, ms, status, code]`. */
function trace(...rows) {
  const spans = rows.map(([name, startMs, ms, status = 200, code], at) => {
    return {
      kind: at ? "module" : "script",
      parent: at ? 0 : null,
      name,
      startMs,
      ms,
      status,
      code,
      failed: status >= 500,
    };
  });
  return arrange(spans);
}

t.test("a failure is blamed on where it began", async (t) => {
  const cases = {
    "a fault passed on": [[502, "HANDLER_ERROR"], [1, 5, 502, "HANDLER_ERROR"], "call"],
    "a response passed on": [[500], [1, 5, 500], "call"],
    "a 4xx passed on": [[409], [1, 5, 409], "call"],
    "a module that is missing": [[502, "MODULE_NOT_FOUND"], [1, 0, 404, "MODULE_NOT_FOUND"], "call"],
    "a timeout while waiting": [[504, "TIMEOUT"], [1, 99, 499, "CANCELLED"], "call"],
    "a timeout with the call still open": [[504, "TIMEOUT"], [1, null], "call"],
    "a timeout after the call": [[504, "TIMEOUT"], [1, 5], "root"],
    "a throw after a failed call": [[500, "SCRIPT_ERROR"], [1, 5, 503, "CIRCUIT_OPEN"], "root"],
    "a failure that was caught": [[200], [1, 5, 504, "TIMEOUT"], "call"],
    "a 404 that was expected": [[200], [1, 5, 404], undefined],
  };
  for (const [title, [root, call, culprit]] of Object.entries(cases)) {
    t.equal(blameFailure(trace(["root", 0, 100, ...root], ["call", ...call]))?.culprit.span.name, culprit, title);
  }
});

t.test("a hook's failure is blamed on the script that caused it", async (t) => {
  const [threw, fine] = [[500, "SCRIPT_ERROR"], [200]];
  const cases = {
    "a fallback": [[200, "HOOK_FALLBACK"], [threw, fine], "tenant's", true],
    "a fallback whose default refuses": [[409, "HOOK_FALLBACK"], [threw, [409]], "default", false],
    "a fallback whose default fails too": [[502, "HANDLER_ERROR"], [threw, threw], "default", false],
    "no fallback": [[502, "HOOK_FAILED"], [threw], "tenant's", false],
    "a check between the two": [
      [200, "HOOK_FALLBACK"],
      [threw, [200, undefined, "POST /(check of the response)"], fine],
      "tenant's",
      true,
    ],
  };
  for (const [title, [hook, scripts, ...expected]] of Object.entries(cases)) {
    const spans = [hook, ...scripts].map(([status, code, detail], at) => {
      const place = at
        ? { kind: "script", parent: 0, startMs: at, ms: 1 }
        : { kind: "hook", parent: null, startMs: 0, ms: 100 };
      return { ...place, status, code, detail, failed: status >= 500 };
    });
    const { culprit, isRecovered } = blameFailure(arrange(spans));
    t.same([roleOf(culprit), isRecovered], expected, title);
  }
});

t.test("a breaker's caller is put into words", async (t) => {
  const cases = [
    [null, ""],
    ["acme", " for acme"],
    ["acme (hooks)", " for the hooks of acme"],
    ["acme (background)", " for the background runs of acme"],
    ["(background)", " for the background runs of the platform"],
  ];
  for (const [caller, words] of cases) {
    t.equal(
      describeBreaker({ module: "stock", caller, state: "open" }).title,
      `The circuit breaker of stock is open${words}`,
    );
  }
});

t.test("periods of usage are days in UTC", async (t) => {
  t.same(periodsAt(new Date("2031-12-31T23:30:00-05:00")), {
    "This month": { from: "2032-01-01", to: "2032-01-01" },
    "Last month": { from: "2031-12-01", to: "2031-12-31" },
    "Last 30 days": { from: "2031-12-03", to: "2032-01-01" },
  });
});

t.test("the page of limits has every key of [tenants]", async (t) => {
  t.same(Object.values(LIMIT_GROUPS).flatMap(Object.keys).sort(), Object.keys(tenantTable.shape).sort());
});

t.test("a delay is blamed on what held the request up", async (t) => {
  const blamed = (...rows) => {
    const { calls, ms } = blameDelay(trace(["root", 0, 100], ...rows)[0]);
    return [calls.map(({ span }) => span.name).join(), ms];
  };
  t.same(blamed(["a", 0, 10]), ["root", 90]);
  t.same(blamed(["a", 0, 80], ["b", 0, 95]), ["b", 95], "of overlapping calls, the last to end");
  t.same(blamed(["a", 0, 30], ["b", 30, 20], ["b", 50, 20], ["b", 70, 20]), ["b,b,b", 60], "many small calls");
  t.same(blamed(["a", 0, 20], ["a", 20, 70]), ["a", 70], "one long call among those to a module");

  const row = fc.tuple(fc.constant("a"), fc.nat(120), fc.option(fc.nat(120)));
  const addsUp = (rows) =>
    [...criticalMs(trace(["root", 0, 100], ...rows)[0]).values()].reduce((a, b) => a + b) === 100;
  t.doesNotThrow(() => fc.assert(fc.property(fc.array(row), addsUp), { seed: 1 }), "the shares add up to the whole");
});

t.test("charts come from differences, and leave restarts and pauses blank", async (t) => {
  const poll = (secs, count, startedAt = "first") => {
    const total = { outcomes: { "2xx": count }, buckets: [count], cpuMs: 0 };
    const sockets = { connections: secs, received: count, sent: 2 * count };
    return { time: new Date(secs * 1000).toISOString(), startedAt, total, guests: [], sockets };
  };
  const polls = [poll(0, 100), poll(2, 110), poll(4, 500, "second"), poll(6, 530, "second"), poll(50, 900, "second")];
  const history = polls.slice(1).reduce((all, after, at) => extend(all, polls[at], after), []);
  t.same(
    history.map(({ tallies }) => tallies && calls(tallies.get(TOTAL))),
    [10, null, 30, null],
  );
  t.match(lastMinute(history, TOTAL), { tally: { outcomes: { "2xx": 40 } }, seconds: 4 });
  t.same(
    history.map(({ sockets }) => sockets),
    [{ connections: 2, received: 10, sent: 20 }, null, { connections: 6, received: 30, sent: 60 }, null],
  );
  t.same([messageRate(history, "received"), messageRate(history, "sent"), messageRate([], "sent")], [10, 20, null]);
  t.equal(extend(history, poll(398, 0), poll(400, 0)).length, 1, "old intervals are dropped");
});

t.test("quantiles are estimated within buckets", async (t) => {
  const tally = { outcomes: { "2xx": 100 }, buckets: [20, 80, 90] };
  t.same(
    [0.1, 0.5, 0.95].map((share) => quantileMs(tally, [10, 20, 50], share)),
    [5, 15, 50],
  );
  t.equal(quantileMs({ outcomes: {}, buckets: [] }, [10], 0.5), null);
});

t.test("a median is within a fifth of the truth, while Prometheus keeps its own buckets", async (t) => {
  async function measure(ms) {
    const { requests } = new Metrics();
    for (let count = 0; count < 10; count++) requests.observe(["run", "2xx"], ms / 1000);
    const [{ buckets }] = requests.read();
    const exported = (await requests.get()).values.filter(({ labels }) => labels.le);
    return { medianMs: quantileMs({ outcomes: { "2xx": 10 }, buckets }, FINE_BUCKETS_MS, 0.5), exported };
  }
  t.equal((await measure(2600)).medianMs, 2625);
  for (const ms of [0.13, 1, 2.5, 17, 260, 2500, 31_000, 600_000]) {
    const { medianMs, exported } = await measure(ms);
    t.ok(Math.abs(medianMs - ms) < ms / 5, `${ms} ms`);
    t.same(
      exported.map(({ labels, value }) => [labels.le, value]),
      [...BUCKETS_SECS.map((le) => [le, ms / 1000 <= le ? 10 : 0]), ["+Inf", 10]],
    );
  }
});

t.test("an outcome counts as a failure exactly when its status is 5xx", async (t) => {
  const usual = Object.entries(FAULTS).map(([code, { status }]) => ({ code, status }));
  for (const ending of [...usual, { code: "RATE_LIMITED", status: 503 }, { code: "MODULE_NOT_FOUND", status: 502 }]) {
    t.equal(failures({ outcomes: { [outcomeOf(ending)]: 1 } }), ending.status >= 500 ? 1 : 0, ending.code);
  }
});

t.test("a WebSocket that opens is a success, unless it was opened to be turned away", async (t) => {
  const judge = (ending) => [failures, refusals].map((of) => of({ outcomes: { [outcomeOf(ending)]: 1 } }));
  t.same(judge({ status: 101 }), [0, 0]);
  t.same(judge({ status: 101, code: "RATE_LIMITED" }), [1, 0]);
});

t.test("a socket's transcript is bounded, and put into words", async (t) => {
  let entries = [];
  for (let n = 1; n <= MAX_ENTRIES + 5; n++) entries = append(entries, "received", { text: `${n}` });
  t.match(entries, { length: MAX_ENTRIES, 0: { number: 6, text: "6" } });
  t.match(describeMessage("x".repeat(70_000)), { text: /^x{4000}$/, note: "the start of 70,000 characters" });
  t.same(describeMessage(""), { text: "", note: "empty text" });
  t.same(describeMessage(new Uint8Array([0, 255]).buffer), { text: "00 ff", note: "binary, 2 B" });
  t.same(describeMessage(new ArrayBuffer(2048)), { text: `${"00 ".repeat(32)}…`, note: "binary, 2 KB" });
  t.same(describeClose(1009, ""), { text: "1009", note: "A message was too large." });
  t.same(describeClose(4001, "Bye"), { text: "4001 Bye", note: "This code is the application's own." });
});

t.test("JSON is laid out without being changed", async (t) => {
  const isAsUsual = (value) => indentJson(JSON.stringify([value])) === JSON.stringify([value], null, 2);
  t.doesNotThrow(() => fc.assert(fc.property(fc.jsonValue({ maxDepth: 4 }), isAsUsual), { seed: 1 }));
  t.equal(indentJson("[12345678901234567890]"), "[\n  12345678901234567890\n]");
});

t.test("an example is bounded, whatever a schema refers to", async (t) => {
  const node = { $ref: "#/components/schemas/Node" };
  const properties = Object.fromEntries(Array.from({ length: 20 }, (_, at) => [`p${at}`, node]));
  const requestBody = { content: { "application/json": { schema: node } } };
  const [operation] = operationsOf({
    paths: { "/a": { post: { requestBody, parameters: [{ $ref: "#/loop" }, { $ref: "#/no/where" }] } } },
    components: { schemas: { Node: { properties } } },
    loop: { $ref: "#/loop" },
  });
  t.ok(operation.body.example.length < 20_000);
});
