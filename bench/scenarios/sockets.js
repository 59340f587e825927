import { fork } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { setTimeout as delay } from "node:timers/promises";
import { checkAnswer, withMoreRounds } from "../support/compare.js";
import { startCpuClock } from "../support/cpu.js";
import { load } from "../support/load.js";
import { folder, HOST, launch } from "../support/process.js";
import { median, printTable, printTarget, spread } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "idle WebSockets, publishing and echoes, beside a bare ws server";

const IDLE = 10_000;
const SUBSCRIBERS = 1000;
const ECHOING = 32;
const REST_MS = 10_000;
const HELLO = { hello: true };

const FILES = {
  "mik.toml": 'sockets.message_rate = "none"',
  "scripts/hello.js": `export default () => (${JSON.stringify(HELLO)});`,
  "scripts/echo.js": `
    import { socket } from "mik-sdk";
    export default socket({ onMessage: (message, client) => client.send(message) });`,
  "scripts/room.js": `
    import { socket } from "mik-sdk";
    export default socket({
      onConnect(req, client) {
        client.state = { name: "user " + client.id, since: Date.now() };
        if (req.query.joins) client.join("room");
      },
      onMessage: (message, client, host) => host.publish("room", message),
    });`,
};

/** Serves the same paths as `FILES`. */
const BARE = `
  const { WebSocketServer } = require(${JSON.stringify(createRequire(import.meta.url).resolve("ws"))});
  const server = require("node:http").createServer((_, response) => response.end()).listen(process.argv[2], "${HOST}");
  const room = new Set();
  new WebSocketServer({ server, clientTracking: false }).on("connection", (ws, { url }) => {
    ws.on("error", () => undefined);
    if (url === "/script/echo") return ws.on("message", (data, binary) => ws.send(data, { binary }));
    ws.state = { name: "user " + crypto.randomUUID(), since: Date.now() };
    if (url.includes("joins")) room.add(ws.on("close", () => room.delete(ws)));
    ws.on("message", (data, binary) => {
      for (const member of room) member.send(data, { binary });
    });
  });`;

const STARTERS = {
  mik: () => mik(FILES).start(),
  ws: () => launch(folder({ "server.cjs": BARE }), (port) => [process.execPath, "server.cjs", port]),
};

/** A new server, and a process for its clients. `ask` runs one of the commands of socket-clients.js. */
async function start(name) {
  const server = await STARTERS[name]();
  const child = fork(new URL("../support/socket-clients.js", import.meta.url));
  const exited = once(child, "exit");
  async function ask(command, given) {
    if (child.connected) child.send({ command, ...given });
    const [result] = await Promise.race([once(child, "message"), exited.then(() => [])]);
    if (!result) throw new Error(`The clients of ${name} failed`);
    return result;
  }
  return {
    name,
    server,
    ask,
    open: (group, path, count) => ask("open", { group, url: server.url + path, count }),
    async stop() {
      child.kill();
      await exited;
      await server.stop();
    },
  };
}

/** Runs `work` with a server of each name, and stops them. */
async function withServers(names, work) {
  const started = [];
  try {
    for (const name of names) started.push(await start(name));
    return await work(...started);
  } finally {
    for (const each of started) await each.stop();
  }
}

async function measureIdle({ name, server, open, ask }) {
  // The first connection loads the code and starts a thread, which the others do not pay for.
  await open("publisher", "/script/room", 1);
  await delay(REST_MS);
  const beforeMb = await server.memoryMb();
  await open("idle", "/script/room?joins=1", IDLE);
  await delay(REST_MS);
  const addedMb = (await server.memoryMb()) - beforeMb;
  await ask("publish", { from: "publisher", to: "idle", seconds: 0 });
  return { server: name, "MB before": beforeMb, "MB added": addedMb, "KB for each": (addedMb * 1024) / IDLE };
}

/** Runs each row's load in turn, prints a table, and gives the first row's rate divided by each row's. */
async function takeTurns(unit, rows, { rounds, seconds, warmUpSeconds }) {
  for (const { run } of rows) await run(warmUpSeconds);
  const results = rows.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, { server, run }] of rows.entries()) {
      const cpuSince = startCpuClock(server.pid);
      const result = await run(seconds);
      results[index].push({ ...result, ...cpuSince(result.messages) });
    }
  }
  const ratios = results.map((own) => median(own.map((each, round) => results[0][round].perSecond / each.perSecond)));
  printTable(
    rows.map(({ name }, index) => {
      const rates = results[index].map(({ perSecond }) => perSecond);
      const busy = (key) => median(results[index].map((each) => (each[key] * each.perSecond) / 1e4)) || undefined;
      return {
        server: name,
        [`${unit}/s`]: median(rates),
        spread: spread(rates),
        "CPU µs": median(results[index].map(({ cpuUs }) => cpuUs)) || undefined,
        "first thread, % of a core": busy("firstThreadUs"),
        "clients, % of a core": busy("clientUs"),
        "first row ÷ this": ratios[index],
      };
    }),
  );
  return ratios;
}

async function measurePublishing(contenders, options) {
  for (const { open } of contenders) {
    await open("publisher", "/script/room", 1);
    await open("subscribers", "/script/room?joins=1", SUBSCRIBERS);
  }
  const rows = contenders.map(({ name, server, ask }) => ({
    name,
    server,
    run: (seconds) => ask("publish", { from: "publisher", to: "subscribers", seconds }),
  }));
  return takeTurns("deliveries", rows, options);
}

async function measureEchoes(contenders, options) {
  for (const { open } of contenders) await open("echoing", "/script/echo", ECHOING);
  const [ours, bare] = contenders.map(({ name, server, ask }) => ({
    name: `${name}, echoes`,
    server,
    run: (seconds) => ask("echo", { group: "echoing", seconds }),
  }));
  const url = `${ours.server.url}/script/hello`;
  async function requests(seconds) {
    await checkAnswer(url, { expected: HELLO });
    const { perSecond, failed } = await load({ urls: [url], connections: ECHOING, seconds });
    if (failed > 0) throw new Error(`${failed} requests for ${url} failed`);
    return { perSecond, messages: perSecond * seconds };
  }
  return takeTurns("answers", [ours, { ...ours, name: "mik, a hello script over HTTP", run: requests }, bare], options);
}

export default async function (options) {
  const idle = [await withServers(["mik"], measureIdle), await withServers(["ws"], measureIdle)];
  printTable(idle);
  const longer = withMoreRounds(options);
  const [, publishing] = await withServers(["mik", "ws"], (...both) => measurePublishing(both, longer));
  const [, echoing] = await withServers(["mik", "ws"], (...both) => measureEchoes(both, longer));
  printTarget("MB that 10,000 idle connections add", idle[0]["MB added"], { atMost: 200 });
  printTarget("deliveries to 1,000 subscribers, mik ÷ ws", publishing, { atLeast: 0.8 });
  printTarget("echoes ÷ requests for a hello script", echoing, { atLeast: 0.5 });
}
