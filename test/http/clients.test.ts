/** What plain clients and load balancers send, and what they must be able to read. */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import t from "tap";
import { CLIENT_LIMITS } from "#gateway/http/limits";
import { serve, until } from "../support/gateway.ts";

const FILES = { "mik.toml": "[server]\nmax_body_size_mb = 1", "scripts/echo.js": "export default () => 1;" };
/** More than the system's buffers hold. */
const LARGE = Buffer.alloc(32 * 1024 * 1024, "a");

CLIENT_LIMITS.lingerMs = 60_000;
const gateway = await serve(t, FILES);

const open = ({ url }) => connect({ port: new URL(url).port, host: "127.0.0.1", allowHalfOpen: true });
const head = (start, ...lines) => [start, ...lines, "", ""].join("\r\n");

/** Reads nothing until all is written, as Python's `http.client` does. */
async function writeThenRead(...pieces) {
  const socket = open(gateway).on("error", () => {});
  socket.pause();
  for (const piece of pieces) {
    await new Promise((resolve, reject) => socket.write(piece, (error) => (error ? reject(error) : resolve())));
  }
  return text(socket).finally(() => socket.destroy());
}

t.test("a client that writes a whole refused request before it reads gets the refusal", async (t) => {
  const post = (path, ...lines) => head(`POST ${path} HTTP/1.1`, "Host: a", "Connection: close", ...lines);
  const length = `Content-Length: ${LARGE.length}`;
  t.match(await writeThenRead(post("/script/echo", length), LARGE), /^HTTP\/1.1 413 .*PAYLOAD_TOO_LARGE/s);
  const chunked = [post("/script/echo", "Transfer-Encoding: chunked"), `${LARGE.length.toString(16)}\r\n`];
  t.match(await writeThenRead(...chunked, LARGE, "\r\n0\r\n\r\n"), /^HTTP\/1.1 413 /, "in chunks");
  t.match(await writeThenRead(head("POST /script/echo HTTP/1.0", length), LARGE), /^HTTP\/1.1 413 /, "in HTTP/1.0");
  t.match(await writeThenRead(post("/script/absent", length), LARGE), /^HTTP\/1.1 404 /);
  t.match(await writeThenRead(post("/script/echo", length, `Cookie: ${"a".repeat(20_000)}`), LARGE), /^HTTP\/1.1 431 /);
});

t.test("one that never stops sending is cut off", async (t) => {
  CLIENT_LIMITS.lingerMs = 100;
  const impatient = await serve(t, FILES);
  for (const line of ["Connection: close", `Cookie: ${"a".repeat(20_000)}`]) {
    const socket = open(impatient).on("error", () => {});
    socket.write(head("POST /script/echo HTTP/1.1", "Host: a", "Content-Length: 1000000000", line));
    t.ok(await until(() => socket.destroyed || void socket.write("a")));
  }
});

t.test("two Host headers are refused", async (t) => {
  const get = (version, ...hosts) => writeThenRead(head(`GET /health HTTP/${version}`, ...hosts, "Connection: close"));
  t.match(await get("1.1", "Host: a", "HOST: b"), /^HTTP\/1.1 400 .*more than one Host/s);
  t.match(await get("1.0", "Host: a", "Host: a"), /^HTTP\/1.1 400 /);
  t.match(await get("1.1", "Host: a", "X-Name: host"), /^HTTP\/1.1 200 /);
});

t.test("a transfer coding besides chunked is refused", async (t) => {
  const send = (coding) =>
    writeThenRead(
      `${head("POST /script/echo HTTP/1.1", "Host: a", `Transfer-Encoding: ${coding}`, "Connection: close")}1\r\na\r\n0\r\n\r\n`,
    );
  t.match(await send("gzip, chunked"), /^HTTP\/1.1 501 .*only Transfer-Encoding/s);
  t.match(await send("chunked"), /^HTTP\/1.1 20\d /);
});

t.test("HAProxy's check gets the health", async (t) => {
  t.match(await writeThenRead(head("OPTIONS /health HTTP/1.0")), /^HTTP\/1.1 200 .*"status":"ready"/s);
  t.equal((await gateway.fetch("/health", { method: "POST" })).headers.get("allow"), "GET, HEAD, OPTIONS");
});

t.test("closing ends even if a socket does not", async (t) => {
  const closing = await serve(t, FILES);
  const accepted = [];
  const keepOpen = ({ socket }) => accepted.push(Object.assign(socket, { destroy() {} }));
  subscribe("net.server.socket", keepOpen);
  const client = open(closing);
  await once(client, "connect");
  await until(() => accepted.length > 0);
  unsubscribe("net.server.socket", keepOpen);
  await t.resolves(closing.close());
  delete accepted[0].destroy;
  for (const socket of [client, ...accepted]) socket.destroy();
});
