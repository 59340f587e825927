// WebSocket clients, as a process of their own. They read bare frames into one shared buffer, which costs far less than
// the server's sending them. Each message carries its number, and one that is lost or out of order ends the process.
import { randomBytes } from "node:crypto";
import { connect } from "node:net";

const MESSAGE_BYTES = 64;
const DIGITS = 10;
const OPENING_AT_ONCE = 32;
/** Publishes that have not yet reached everyone. With several, the server never waits for the clients. */
const PUBLISHES_AHEAD = 16;
const STALL_MS = 30_000;
const [TEXT, PING, PONG] = [0x81, 0x89, 0x8a];
const NOTHING = Buffer.alloc(0);

const shared = Buffer.alloc(64 * 1024);
const groups = new Map();
let onMessage = () => fail("A message came that nobody had sent");
let progress = 0;

function fail(why) {
  throw new Error(why);
}

/** With a mask of zeros, which leaves the payload as it is. */
function frame(opcode, payload) {
  return Buffer.concat([Buffer.from([opcode, 0x80 | payload.length, 0, 0, 0, 0]), payload]);
}

const numbered = (number) => frame(TEXT, Buffer.from(String(number).padStart(DIGITS, "0").padEnd(MESSAGE_BYTES, "x")));

function numberAt(bytes, start) {
  let number = 0;
  for (let at = start; at < start + DIGITS; at++) number = number * 10 + bytes[at] - 48;
  return number;
}

/** Gives where the first frame begins that is not whole yet. */
function readFrames(client, bytes, start, end) {
  let at = start;
  for (; at + 2 <= end && at + 2 + (bytes[at + 1] & 0x7f) <= end; at += 2 + bytes[at + 1]) {
    if (bytes[at] === PING) client.socket.write(frame(PONG, bytes.subarray(at + 2, at + 2 + bytes[at + 1])));
    else if (bytes[at] !== TEXT || bytes[at + 1] !== MESSAGE_BYTES)
      fail(`The server sent ${JSON.stringify(bytes.toString("latin1", at, end))}`);
    else if (numberAt(bytes, at + 2) !== client.received++) fail("A message was lost, or came out of order");
    else onMessage(client);
  }
  return at;
}

function openOne({ hostname, port, host, pathname, search }) {
  return new Promise((resolve) => {
    const client = { socket: undefined, received: 0 };
    let [isOpen, rest] = [false, NOTHING];
    function read(length) {
      progress++;
      const bytes = rest.length > 0 ? Buffer.concat([rest, shared.subarray(0, length)]) : shared;
      const end = rest.length + length;
      let at = 0;
      if (!isOpen) {
        const text = bytes.toString("latin1", 0, end);
        isOpen = text.includes("\r\n\r\n");
        if (isOpen && !text.startsWith("HTTP/1.1 101")) fail(`The handshake was refused: ${text}`);
        if (isOpen) at = text.indexOf("\r\n\r\n") + 4;
        if (isOpen) resolve(client);
      }
      if (isOpen) at = readFrames(client, bytes, at, end);
      rest = at < end ? Buffer.from(bytes.subarray(at, end)) : NOTHING;
    }
    client.socket = connect({ host: hostname, port, noDelay: true, onread: { buffer: shared, callback: read } });
    client.socket.on("close", () => fail("The server closed a connection"));
    client.socket.write(
      `GET ${pathname}${search} HTTP/1.1\r\nhost: ${host}\r\nconnection: Upgrade\r\nupgrade: websocket\r\n` +
        `sec-websocket-version: 13\r\nsec-websocket-key: ${randomBytes(16).toString("base64")}\r\n\r\n`,
    );
  });
}

/** Runs `begin(isOver, done)`, and gives the rate of the messages that it counts. */
async function measure(seconds, begin) {
  const [startedAt, cpu] = [performance.now(), process.cpuUsage()];
  const messages = await new Promise((done) => begin(() => performance.now() - startedAt >= seconds * 1000, done));
  const elapsedSecs = (performance.now() - startedAt) / 1000;
  const { user, system } = process.cpuUsage(cpu);
  return { messages, perSecond: messages / elapsedSecs, clientUs: (user + system) / messages };
}

const commands = {
  /** Adds `count` connections to the group of that name. */
  async open({ group, url, count }) {
    const clients = groups.get(group) ?? [];
    groups.set(group, clients);
    let left = count;
    async function keepOpening() {
      while (left-- > 0) clients.push(await openOne(new URL(url)));
    }
    await Promise.all(Array.from({ length: OPENING_AT_ONCE }, keepOpening));
  },

  /** The first of `from` sends messages, at least one, and every one of `to` must get them all. */
  publish({ from, to, seconds }) {
    const [[publisher], subscribers] = [groups.get(from), groups.get(to)];
    const first = subscribers[0].received;
    return measure(seconds, (isOver, done) => {
      let [sent, delivered] = [0, 0];
      const send = () => publisher.socket.write(numbered(first + sent++));
      onMessage = () => {
        if (++delivered % subscribers.length !== 0) return;
        if (!isOver()) send();
        else if (delivered === sent * subscribers.length) done(delivered);
      };
      do send();
      while (sent < PUBLISHES_AHEAD && !isOver());
    });
  },

  /** Each sends its next message when the last has come back. */
  echo({ group, seconds }) {
    const clients = groups.get(group);
    return measure(seconds, (isOver, done) => {
      let [waiting, echoed] = [clients.length, 0];
      const send = ({ socket, received }) => socket.write(numbered(received));
      onMessage = (client) => {
        echoed++;
        if (!isOver()) send(client);
        else if (--waiting === 0) done(echoed);
      };
      for (const client of clients) send(client);
    });
  },
};

process.on("disconnect", () => process.exit());
process.on("message", async ({ command, ...given }) => {
  let before = progress;
  const watch = setInterval(() => {
    if (progress === before) fail(`Something that was due did not arrive in ${STALL_MS} ms`);
    before = progress;
  }, STALL_MS);
  const result = await commands[command](given);
  clearInterval(watch);
  process.send(result ?? {});
});
