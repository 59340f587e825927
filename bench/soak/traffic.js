// The soak test's requests. Each gives nothing if all was well, and otherwise what went wrong.
import { setTimeout as delay } from "node:timers/promises";

const JSON_TYPE = { "content-type": "application/json" };

function innocent(path) {
  return async (client, mark) => {
    const answer = await client.request({ path, method: "POST", headers: JSON_TYPE, body: JSON.stringify({ mark }) });
    const text = await answer.body.text();
    if (answer.statusCode !== 200) return `${path} failed with ${answer.statusCode} ${JSON.parse(text).code}`;
    const echoed = JSON.parse(text);
    return echoed.mark === mark && echoed.stale === undefined ? undefined : `${path} held another request's data`;
  };
}

/** A hostile request may also be shed, with 503. */
function hostile(path, statuses, init = { method: "GET" }) {
  return async (client) => {
    const { statusCode, body } = await client.request({ path, ...init });
    await body.dump();
    return [...statuses, 503].includes(statusCode) ? undefined : `${path} gave ${statusCode}`;
  };
}

function hangUp(path) {
  return async (client) => {
    const controller = new AbortController();
    const request = client.request({ path, method: "GET", signal: controller.signal });
    const answered = request.then(({ body }) => body.dump());
    await Promise.allSettled([answered, delay(5).then(() => controller.abort())]);
  };
}

const INNOCENT = [
  "/run/wasi/echo",
  "/run/typed/",
  "/run/notes/",
  "/script/echo",
  "/tenant/acme/script/echo",
  // A hook, by the tenant and then by who must answer.
  "/script/hooked/acme/tenant",
  "/script/hooked/greedy/default",
  "/script/relay",
  "/proxied",
].map(innocent);

// A memory hog can reach its CPU limit first, and so can a guest that is started afresh after one.
const HOSTILE = [
  hostile("/run/hostile/loop", [504]),
  hostile("/run/hostile/hog", [502, 504]),
  hostile("/run/hostile/trap", [502, 504]),
  hostile("/script/hostile/loop", [504]),
  hostile("/script/hostile/hog", [500, 504]),
  hostile("/script/hostile/trap", [500, 504]),
  hangUp("/run/hostile/sleep?ms=10000"),
  hangUp("/script/hostile/sleep"),
  hostile("/failing/reset", [502, 504]),
  hostile("/failing/stall", [504]),
  hangUp("/failing/stall"),
  hostile("/script/echo", [400], { method: "POST", headers: JSON_TYPE, body: '{"mark":' }),
  hostile("/script/echo", [413], { method: "POST", body: Buffer.alloc(1024 * 1024 + 1) }),
];

const BOUNDARY = { "content-type": "multipart/form-data; boundary=b" };
const FILE_HEAD = '--b\r\ncontent-disposition: form-data; name="f"; filename="f"\r\n\r\n';

/** These cost far more than the others: bad bodies, an overloaded module, and a tenant's hold on the database. */
const HEAVY = [
  hostile("/run/typed/", [400], { method: "POST", headers: BOUNDARY, body: FILE_HEAD + "\r".repeat(1_000_000) }),
  hostile("/run/typed/", [400], { method: "POST", headers: JSON_TYPE, body: `[${"1,".repeat(500_000)}]` }),
  hostile("/script/burst", [200]),
  hostile("/tenant/greedy/script/reads", [200]),
];

function pick(index) {
  if (index % 1000 === 500) return HEAVY[Math.floor(index / 1000) % HEAVY.length];
  const tens = Math.floor(index / 10);
  return index % 10 === 9 ? HOSTILE[tens % HOSTILE.length] : INNOCENT[(index + tens) % INNOCENT.length];
}

/** Sends request number `index`. Every tenth is hostile, and every thousandth heavy. */
export function send(client, index) {
  return pick(index)(client, `request ${index}`).catch((error) => `a request ended with ${error.code ?? error}`);
}
