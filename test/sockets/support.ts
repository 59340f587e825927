/** Clients for sockets, which keep what they receive until a test asks for it. */
import { once } from "node:events";
import { get } from "node:http";
import { SignJWT } from "jose";
import { WebSocket } from "ws";
import { setClockAhead } from "../support/clock.ts";
import { until } from "../support/gateway.ts";

const WAIT_MS = 20_000;

/** `next()` gives a message: text as a string, bytes as a Buffer. `json()` parses it, and `take(n)` gives several. */
function inbox() {
  const messages = [];
  let arrived;
  async function next() {
    if (messages.length === 0) {
      await new Promise((resolve, reject) => {
        const timer = setTimeout(() => reject(new Error(`No message came in ${WAIT_MS} ms`)), WAIT_MS);
        arrived = () => resolve(clearTimeout(timer));
      });
    }
    return messages.shift();
  }
  async function take(count) {
    const taken = [];
    while (taken.length < count) taken.push(await next());
    return taken;
  }
  function add(message) {
    messages.push(message);
    arrived?.();
  }
  return { messages, add, next, take, json: async () => JSON.parse(await next()) };
}

async function readRefusal(response) {
  const text = Buffer.concat(await response.toArray()).toString();
  const isJson = /json/.test(response.headers["content-type"]);
  return { status: response.statusCode, headers: response.headers, body: isJson ? JSON.parse(text) : text };
}

/**
 * Opens a WebSocket. Its `status` is 101, or else it is the refusal: `{ status, headers, body }`. `closed` resolves with
 * `{ code, reason }`. The options are those of `ws`, and `protocols`.
 */
export function connect(t, gateway, path, { protocols, ...options } = {}) {
  const ws = new WebSocket(gateway.url.replace("http", "ws") + path, protocols, options);
  const received = inbox();
  const closed = new Promise((resolve) => ws.on("close", (code, reason) => resolve({ code, reason: `${reason}` })));
  const send = (data) => ws.send(typeof data === "string" || data instanceof Uint8Array ? data : JSON.stringify(data));
  ws.on("message", (data, isBinary) => received.add(isBinary ? data : data.toString()));
  t.teardown(() => ws.terminate());
  return new Promise((resolve, reject) => {
    let headers;
    ws.on("upgrade", (response) => {
      headers = response.headers;
    });
    ws.on("open", () => {
      async function ask(data) {
        send(data);
        return received.next();
      }
      resolve({ status: 101, headers, ws, send, ask, closed, ...received });
    });
    ws.on("unexpected-response", (_, response) => resolve(readRefusal(response))).on("error", reject);
  });
}

/** Opens an event stream. Each message is an event's whole text, without the blank line. Comments go to `heartbeats`. */
export async function listen(t, gateway, path, headers = {}) {
  const request = get(gateway.url + path, { agent: false, headers: { accept: "text/event-stream", ...headers } });
  t.teardown(() => request.destroy());
  const [response] = await once(request, "response");
  if (response.headers["content-type"] !== "text/event-stream") return readRefusal(response);
  const received = inbox();
  const heartbeats = [];
  let rest = "";
  response.setEncoding("utf8").on("data", (chunk) => {
    const events = (rest + chunk).split("\n\n");
    rest = events.pop();
    for (const event of events) event.startsWith(":") ? heartbeats.push(event) : received.add(event);
  });
  const ended = new Promise((resolve) => response.on("error", () => undefined).on("close", resolve));
  return { status: response.statusCode, headers: response.headers, response, heartbeats, ended, ...received };
}

/** What `onDisconnect` logged with `console.log("gone", …)`, once there are `count` such lines. */
export async function departures(gateway, count, prefix = "gone") {
  const found = () => gateway.logs.filter(({ msg }) => msg?.startsWith(`${prefix} `)).map(({ msg }) => msg);
  await until(() => found().length >= count);
  return found();
}

const SECRET = "a-secret-of-at-least-thirty-two-bytes";

/** The files of a project with `[auth]`, for the tokens that `sign` gives. `toml` follows that section's keys. */
export function withAuth(toml = "") {
  return { "mik.toml": `[auth]\nsecret_env = "JWT_SECRET"\n${toml}`, ".env": `JWT_SECRET=${SECRET}` };
}

export function sign(claims = {}) {
  return new SignJWT({ sub: "ada", ...claims }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(SECRET));
}

/** Gives a token, and the function that makes it expire. */
export async function expiringToken(t, claims = {}) {
  const lifeSecs = 3600;
  const token = await sign({ ...claims, exp: Math.floor(Date.now() / 1000) + lifeSecs });
  return { token, expire: () => setClockAhead(t, lifeSecs * 1000) };
}

/** Joins `?room=`, and does what a message says. Anything else is sent back. */
export const PUPPET = `
  import { socket } from "mik-sdk";
  export default socket({
    onConnect(req, client) {
      if (req.query.room) client.join(req.query.room);
    },
    async onMessage(message, client, host) {
      const { join, leave, publish, data, state, close, wait } = message;
      if (wait) await new Promise((resolve) => setTimeout(resolve, wait));
      for (const channel of typeof join === "object" ? join : []) client.join(channel);
      if (leave) client.leave(leave);
      if (state) client.state = state;
      if (close) return client.close(...close);
      if (publish) await host.publish(publish, data);
      else client.send(message);
    },
    onDisconnect(client, host, { code }) {
      console.log("gone " + code);
    },
  });`;

/** Publishes its body to `?to=`, `?times=` times. */
export const PUBLISHER = `
  export default async (req, host) => {
    for (let left = Number(req.query.times ?? 1); left > 0; left--) await host.publish(req.query.to, req.body);
  };`;

export async function publish(gateway, to, body, times = 1, path = "/script/publish") {
  const init = { method: "POST", body, headers: { "content-type": "text/plain" } };
  const response = await gateway.fetch(`${path}?to=${to}&times=${times}`, init);
  if (response.status !== 204) throw new Error(`Publishing gave ${response.status}: ${await response.text()}`);
}
