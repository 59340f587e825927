// The soak test's sockets: visitors that come and go, connections that stay through every reload, a channel whose order
// is checked, and readers that stop reading.
import { on, once } from "node:events";
import { readdirSync, readlinkSync } from "node:fs";
import { get } from "node:http";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { WebSocket, WebSocketServer } from "ws";
import { HOST } from "../support/process.js";
import { printTable } from "../support/report.js";

const PLATFORM = "/script/live";
const TENANT = "/tenant/acme/script/live";
const TUNNEL = "/tunnel";
const VISITORS = 4;
const SUBSCRIBERS = 8;
const STREAMS = 2;
const PAUSE_MS = 20;
const WAIT_MS = 30_000;
/** Far more than `max_buffered_kb` and the system's buffers together. */
const FLOOD = { messages: 80, padding: "x".repeat(256 * 1024), everyMs: 5000 };
/** For the idle HTTP connections of the soak test itself. */
const SPARE_SOCKETS = 4;

/** An upstream that answers as the script does. */
export async function socketUpstream() {
  const server = new WebSocketServer({ host: HOST, port: 0 }).on("connection", (ws) => {
    let count = 0;
    ws.on("error", () => undefined);
    ws.on("message", (data) => ws.send(JSON.stringify({ mark: JSON.parse(data).mark, count: ++count })));
  });
  await once(server, "listening");
  return { url: `http://${HOST}:${server.address().port}`, server };
}

function within(promise, what) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`${what} did not come`)), WAIT_MS);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

async function eventually(condition) {
  for (const until = Date.now() + WAIT_MS; Date.now() < until; await delay(100)) if (await condition()) return true;
  return false;
}

function check(isRight, problem) {
  if (!isRight) throw new Error(problem);
}

/** The network sockets that a process has open. */
function socketsOf(pid) {
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith("socket:");
    } catch (error) {
      if (error.code !== "ENOENT") throw error;
      return false;
    }
  }).length;
}

class SocketSoak {
  /** The handshakes that were answered with success, by path. */
  accepted = { [PLATFORM]: 0, [TENANT]: 0, [TUNNEL]: 0 };
  counts = { echoes: 0, "deliveries in order": 0, "slow readers cut off": 0, "versions met by one connection": 0 };
  #url;
  #isRunning;
  #visits = 0;
  #floods = 0;

  constructor(url, isRunning) {
    this.#url = url;
    this.#isRunning = isRunning;
  }

  /** Gives `work` a connection, which is cut afterwards if it is still open. `next` gives undefined once it has closed. */
  async #connected(path, query, work) {
    const ws = new WebSocket(this.#url.replace("http", "ws") + path + query).on("error", () => undefined);
    const messages = on(ws, "message");
    const closed = new Promise((resolve) => ws.on("close", resolve));
    // Behind the messages that have come.
    ws.on("close", () => ws.emit("message", undefined));
    async function next() {
      const [data] = (await within(messages.next(), "a message")).value;
      return data && JSON.parse(data);
    }
    try {
      const [[{ socket }]] = await within(Promise.all([once(ws, "upgrade"), once(ws, "open")]), "a handshake's answer");
      this.accepted[path]++;
      return await work({ ws, socket, next, closed, send: (message) => ws.send(JSON.stringify(message)) });
    } finally {
      ws.terminate();
    }
  }

  /** Sends five messages at once. `before` is how many the connection has sent already. Gives the version that answered. */
  async #echo({ send, next }, name, before) {
    const counts = [1, 2, 3, 4, 5].map((count) => before + count);
    for (const count of counts) send({ mark: `${name} ${count}` });
    let answer;
    for (const count of counts) {
      answer = await next();
      check(answer?.mark === `${name} ${count}`, `an echo was lost or out of order (${answer?.code ?? "no problem"})`);
      check(answer.count === count, "a connection's state was lost");
      this.counts.echoes++;
    }
    return answer.version;
  }

  /** Leaves with a close frame, by hanging up, by a reset with a message unanswered, or in the middle of a frame. */
  visit() {
    const index = this.#visits++;
    return this.#connected([PLATFORM, TENANT, TUNNEL][index % 3], "?join=lobby", async (connection) => {
      const { ws, socket, send, closed } = connection;
      await this.#echo(connection, `visit ${index}`, 0);
      if (index % 4 === 0) {
        ws.close(1000);
        check((await within(closed, "the answer to a close frame")) === 1000, "a polite close was not confirmed");
      } else if (index % 4 === 1) {
        send({ mark: "unanswered" });
        socket.resetAndDestroy();
      } else if (index % 4 === 2) socket.write(Buffer.from([0x81, 0xfe, 0x10]));
    });
  }

  /** Hangs up without waiting for the answer, at about the time when `onConnect` runs. */
  async giveUp() {
    const ws = new WebSocket(this.#url.replace("http", "ws") + PLATFORM).on("error", () => undefined);
    await delay(Math.random() * 20);
    ws.terminate();
    await delay(10 * PAUSE_MS);
  }

  stay(path) {
    return this.#connected(path, "", async (connection) => {
      const versions = new Set();
      for (let sent = 0; this.#isRunning(); sent += 5) {
        versions.add(await this.#echo(connection, path, sent));
        await delay(5 * PAUSE_MS);
      }
      if (path === PLATFORM) this.counts["versions met by one connection"] = versions.size;
      check(path === TUNNEL || versions.size > 1, `an open connection to ${path} met no new version`);
    });
  }

  async #follow(next) {
    for (let expected = 0; ; expected++) {
      const message = await next();
      check(message?.number === expected, "a published message was lost or out of order");
      this.counts["deliveries in order"]++;
      if (message.isLast) return;
    }
  }

  async #followEvents(query, joined) {
    const request = get(this.#url + PLATFORM + query, { agent: false, headers: { accept: "text/event-stream" } });
    try {
      const [response] = await within(once(request, "response"), "an event stream");
      check(response.statusCode === 200, `an event stream was refused with ${response.statusCode}`);
      this.accepted[PLATFORM]++;
      const lines = createInterface({ input: response })
        .on("error", () => undefined)
        [Symbol.asyncIterator]();
      joined();
      await this.#follow(async () => {
        for (;;) {
          const { value, done } = await within(lines.next(), "an event");
          if (done || value.startsWith("data: ")) return value && JSON.parse(value.slice(6));
        }
      });
    } finally {
      request.destroy();
    }
  }

  /** One publisher numbers its messages, and every subscriber must get each of them in turn. */
  async broadcast() {
    const query = "?join=news";
    let joined = 0;
    const subscribe = ({ next }) => {
      joined++;
      return this.#follow(next);
    };
    const publish = async ({ send, next }) => {
      check(await eventually(() => joined === SUBSCRIBERS + STREAMS), "not every subscriber could join");
      for (let number = 0, isLast = false; !isLast; await delay(PAUSE_MS)) {
        isLast = !this.#isRunning();
        for (let left = 2; left >= 0; left--) send({ to: "news", number: number++, isLast: isLast && left === 0 });
        // The publisher has joined too, and so sends no faster than it is served.
        for (let left = 3; left > 0; left--) await next();
      }
    };
    await Promise.all([
      ...Array.from({ length: SUBSCRIBERS }, () => this.#connected(PLATFORM, query, subscribe)),
      ...Array.from({ length: STREAMS }, () => this.#followEvents(query, () => joined++)),
      this.#connected(PLATFORM, query, publish),
    ]);
  }

  /** One of a channel's two members stops reading. It must be cut off with no gap in what it got, and the other get all. */
  async flood() {
    const to = `flood${this.#floods++}`;
    await this.#connected(PLATFORM, `?join=${to}`, async (slow) => {
      slow.ws.pause();
      await this.#connected(PLATFORM, `?join=${to}`, async ({ send, next }) => {
        for (let number = 0; number < FLOOD.messages; number++) {
          send({ to, number, padding: FLOOD.padding });
          check((await next())?.number === number, "a slow reader cost another a message");
        }
      });
      slow.ws.resume();
      let read = 0;
      for (let message = await slow.next(); message; message = await slow.next()) {
        check(message.number === read++, "a slow reader's messages had a gap");
        check(read < FLOOD.messages, "a slow reader was not cut off");
      }
      // It has no code if the gateway has stopped waiting for it to read that.
      check([1008, 1006].includes(await slow.closed), "a slow reader was closed with the wrong code");
      this.counts["slow readers cut off"]++;
    });
    await delay(FLOOD.everyMs);
  }
}

/**
 * Uses sockets for as long as `isRunning()`, and tells `note` of each thing that should not have happened. Gives the
 * function that checks what they have left behind, for when the other clients have gone too.
 */
export async function useSockets({ url, pid }, upstream, isRunning, note) {
  const soak = new SocketSoak(url, isRunning);
  const socketsBefore = socketsOf(pid);
  const noting = (work) => work.catch((error) => note(`sockets: ${error.message}`));
  async function repeat(work) {
    while (isRunning()) await Promise.all([noting(work()), delay(PAUSE_MS)]);
  }
  await Promise.all([
    ...Array.from({ length: VISITORS }, () => repeat(() => soak.visit())),
    repeat(() => soak.giveUp()),
    repeat(() => soak.flood()),
    ...[PLATFORM, TENANT, TUNNEL].map((path) => noting(soak.stay(path))),
    noting(soak.broadcast()),
  ]);

  return async () => {
    const figures = { ...soak.counts, tunnels: soak.accepted[TUNNEL] };
    for (const path of [PLATFORM, TENANT]) {
      let tally;
      const isEven = await eventually(async () => {
        tally = await (await fetch(`${url}${path}?tally=1`, { headers: { accept: "text/event-stream" } })).json();
        return tally.connects === tally.disconnects;
      });
      if (!isEven) note(`${path} had ${tally.connects} connects and ${tally.disconnects} disconnects`);
      // The gateway also accepts some of those that give up, which are all the platform's.
      const accepted = soak.accepted[path];
      if (!(path === PLATFORM ? tally.connects >= accepted : tally.connects === accepted))
        note(`${path} accepted ${accepted} connections, and onConnect counted ${tally.connects}`);
      Object.assign(figures, {
        [`onConnect of ${path}`]: tally.connects,
        [`onDisconnect of ${path}`]: tally.disconnects,
      });
    }
    if (!(await eventually(() => upstream.clients.size === 0))) note("tunnels stayed open at the upstream");
    if (!(await eventually(() => socketsOf(pid) <= socketsBefore + SPARE_SOCKETS)))
      note(`the gateway had ${socketsBefore} sockets before, and ${socketsOf(pid)} after its clients had gone`);
    printTable(Object.entries(figures).map(([sockets, figure]) => ({ sockets, figure })));
  };
}
