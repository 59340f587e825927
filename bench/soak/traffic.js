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

const INNOCENT = ["/run/wasi/echo", "/run/typed/", "/script/echo", "/tenant/acme/script/echo"].map(innocent);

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
  hostile("/script/echo", [400], { method: "POST", headers: JSON_TYPE, body: '{"mark":' }),
  hostile("/script/echo", [413], { method: "POST", body: Buffer.alloc(1024 * 1024 + 1) }),
];

/** Sends request number `index`. Every tenth is hostile. */
export function send(client, index) {
  const request = index % 10 === 9 ? HOSTILE[((index - 9) / 10) % HOSTILE.length] : INNOCENT[index % INNOCENT.length];
  return request(client, `request ${index}`).catch((error) => `a request ended with ${error.code ?? error}`);
}
