/** What S3 answers when it is busy or asked in the wrong place, from a server that is told what to say. */
import { text } from "node:stream/consumers";
import t from "tap";
import { serve, until } from "../../support/gateway.ts";
import { postJson } from "../../support/probe.ts";
import { listen } from "../fetch/support.ts";

const SCRIPT = `export default async ({ body: [method, ...args] }, host) => {
  try {
    return { value: (await host.storage("files")[method](...args))?.text?.() ?? "done" };
  } catch ({ code, message }) {
    return { code, message };
  }
}`;

const error = (status, code, headers) => (response) =>
  response.writeHead(status, headers).end(`<Error><Code>${code}</Code></Error>`);
const hangUp = (response) => response.destroy();
const cutShort = (response) => response.writeHead(200, { "content-length": 9 }).write("cut", () => response.destroy());

/** The bucket answers the requests for a key with `answers[key]` in turn, and then with 200. The probe's key is "". */
async function serveBucket(t, answers = {}) {
  const seen = [];
  const { url } = await listen(t, async (request, response) => {
    const key = new URL(request.url, "http://s3").pathname.slice("/bucket/".length);
    seen.push({ key, body: await text(request) });
    (answers[key]?.shift() ?? (() => response.end("whole")))(response);
  });
  const gateway = await serve(t, {
    "mik.toml": `services.files = { kind = "storage", url = "s3://id:secret@bucket?endpoint=${url}" }
      scripts.use.services = ["files"]`,
    "scripts/use.js": SCRIPT,
  });
  return {
    logs: gateway.logs,
    use: async (...call) => (await gateway.fetch("/script/use", postJson(call))).json(),
    state: async () => (await (await gateway.fetch("/health")).json()).services.files,
    bodies: (key) => seen.filter((each) => each.key === key).map(({ body }) => body),
  };
}

t.test("a passing failure is retried, and no other", async (t) => {
  const passing = {
    slow: error(503, "SlowDown"),
    internal: error(500, "InternalError"),
    gateway: error(502, ""),
    late: error(504, ""),
    many: error(429, "TooManyRequests"),
    idle: error(400, "RequestTimeout"),
    conflict: error(409, "OperationAborted"),
    reset: hangUp,
  };
  const { use, bodies, logs } = await serveBucket(t, {
    ...Object.fromEntries(Object.entries(passing).map(([key, answer]) => [key, [answer]])),
    cut: [cutShort, passing.internal],
    gone: [passing.internal],
    busy: Array(9).fill(error(503, "ServiceUnavailable")),
    denied: [error(403, "AccessDenied")],
  });
  for (const key of Object.keys(passing)) {
    t.strictSame([await use("put", key, "body"), bodies(key)], [{ value: "done" }, ["body", "body"]], key);
  }
  t.strictSame([await use("get", "cut"), await use("delete", "gone")], [{ value: "whole" }, { value: "done" }]);
  t.match(await use("put", "busy", ""), { code: "STORAGE_ERROR", message: /ServiceUnavailable/ });
  t.match(await use("put", "denied", ""), { code: "STORAGE_ERROR", message: /AccessDenied/ });
  t.strictSame([bodies("busy").length, bodies("denied").length], [3, 1]);
  t.notMatch(JSON.stringify(logs), /is down/);
});

t.test("a probe that fails", async (t) => {
  const answers = {};
  const { use, bodies, state, logs } = await serveBucket(t, answers);
  let held;
  answers.held = [(response) => (held = response)];
  const getting = use("get", "held");
  await until(() => held);
  /** Resolves once that many probes have failed, and the next has come. */
  async function failProbes(times) {
    const before = bodies("").length;
    answers[""] = Array(times).fill(error(503, "SlowDown"));
    await until(() => bodies("").length > before + times);
  }

  await failProbes(1);
  t.notMatch(JSON.stringify(logs), /is down/, "once is tried again");

  const trickle = setInterval(() => held.write("."), 20);
  await failProbes(3);
  clearInterval(trickle);
  held.end("end");
  t.match(await getting, { value: /^\.+end$/ }, "cancels no transfer that is being served");
  t.notMatch(JSON.stringify(logs), /is down/);

  answers[""] = Array(1000).fill(error(503, "ServiceUnavailable"));
  await until(async () => (await state()) === "down");
  t.match(JSON.stringify(logs), /is down.*status 503/, "is an outage when nothing is served");
});

t.test("a bucket that is not there is down, and the log says why", async (t) => {
  const elsewhere = { "x-amz-bucket-region": "eu-west-1" };
  const cases = [
    [error(301, "PermanentRedirect", elsewhere), /region eu-west-1, not us-east-1/],
    [error(400, "AuthorizationHeaderMalformed", elsewhere), /region eu-west-1, not us-east-1/],
    [error(307, "TemporaryRedirect"), /redirects, with status 307/],
    [error(404, "NoSuchBucket"), /does not exist/],
  ];
  for (const [answer, cause] of cases) {
    await t.test(cause.source, async (t) => {
      const answers = { "": Array(1000).fill(answer) };
      const { state, logs } = await serveBucket(t, answers);
      t.equal(await state(), "down");
      t.match(JSON.stringify(logs), cause);
      answers[""] = [];
      await until(async () => (await state()) === "up");
    });
  }
});
