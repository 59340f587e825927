import { execFile } from "node:child_process";
import { getEventListeners, once } from "node:events";
import { createServer as createHttpsServer } from "node:https";
import { createServer as createTcpServer } from "node:net";
import { PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import t from "tap";
import { selfSigned } from "./certificate.ts";
import { client, listen, result } from "./support.ts";

const bytes = (string) => new TextEncoder().encode(string);

async function describe(request, response) {
  const body = await text(request).catch(() => undefined);
  const { method, url, rawHeaders, trailers } = request;
  response.end(JSON.stringify({ method, url, rawHeaders, body, trailers }));
}

/** Answers any request with these bytes, and hangs up. */
const raw = (t, answer) =>
  listen(
    t,
    createTcpServer((socket) => socket.once("data", () => socket.end(answer, "latin1"))),
  );

/** An upstream that the test answers for. */
async function manual(t) {
  const upstream = await listen(t, () => undefined);
  const next = async () => {
    const [request, response] = await once(upstream.server, "request");
    return { request, response, closed: new Promise((resolve) => request.socket.on("close", resolve)) };
  };
  return { ...upstream, next };
}

/** A body of 1 GiB that counts what has been taken from it. */
function endless() {
  const chunk = Buffer.alloc(64 * 1024);
  const source = new Readable({
    read() {
      taken.bytes += chunk.length;
      this.push(taken.bytes > 2 ** 30 ? null : chunk);
    },
  });
  const taken = { bytes: 0 };
  async function stalledAt() {
    for (let before = -1; before !== taken.bytes || before === 0; await sleep(100)) before = taken.bytes;
    return taken.bytes;
  }
  return { source, stalledAt };
}

t.test("what leaves: one Host, the true length, and nothing hop-by-hop or of the gateway's", async (t) => {
  const { url, host } = await listen(t, describe);
  const headers = Object.entries({
    Host: "other.example",
    Connection: "X-Private, close",
    "x-private": "1",
    "keep-alive": "timeout=1",
    "transfer-encoding": "chunked",
    upgrade: "websocket",
    te: "trailers",
    "proxy-authorization": "secret",
    expect: "100-continue",
    "X-Mik-User": "ann",
    "content-length": "99",
    "x-kept": "caf\xe9",
    "X-Kept": "again",
  });
  const sent = client(t).send(`${url}/a/../b%2f é?q='1'#fragment`, { method: "PURGE", headers, body: bytes("hi") });
  t.strictSame(JSON.parse(await result(sent)), {
    method: "PURGE",
    url: "/a/../b%2f%20%C3%A9?q='1'",
    rawHeaders: ["host", host, "connection", "keep-alive", "x-kept", "café", "x-kept", "again", "content-length", "2"],
    body: "hi",
    trailers: {},
  });
});

t.test("a request that cannot be sent is refused by name, and its body is let go", async (t) => {
  const { url, host, sockets } = await listen(t, describe);
  const { send } = client(t);
  for (const [change, errorCode] of [
    [{ url: "/relative" }, "HTTP-request-URI-invalid"],
    [{ url: `ftp://${host}/` }, "HTTP-request-URI-invalid"],
    [{ url: `http://user:password@${host}/` }, "HTTP-request-URI-invalid"],
    [{ url: `${url}/${"x".repeat(70_000)}` }, "HTTP-request-URI-too-long"],
    [{ method: "GET /" }, "HTTP-request-method-invalid"],
    [{ method: "CONNECT" }, "HTTP-request-method-invalid"],
    [{ headers: [["a", "1\r\nb: 2"]] }, "HTTP-protocol-error"],
    [{ headers: [["content-length", "many"]] }, "HTTP-protocol-error"],
    [{ headers: [["a", "x".repeat(70_000)]] }, "HTTP-request-header-section-size"],
    [{ allowed: [] }, "HTTP-request-denied"],
    [{ timeoutMs: 0 }, "HTTP-response-timeout"],
    [{ signal: AbortSignal.abort() }, "connection-terminated"],
  ]) {
    const body = new PassThrough();
    t.strictSame([await result(send(url, { ...change, body })), body.destroyed], [errorCode, true]);
  }
  t.equal(sockets.length, 0);
});

t.test("a redirect is handed back, with its headers as they came", async (t) => {
  const { url, sockets } = await raw(
    t,
    "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 302 Found\r\nSet-Cookie: a=\xe9\r\nLocation: /next\r\n" +
      "Set-Cookie: b=2\r\nConnection: close\r\nContent-Length: 2\r\n\r\nhi",
  );
  const { status, headers, body } = await client(t).send(url);
  t.equal(status, 302);
  t.strictSame(headers.map(String), ["set-cookie,a=é", "location,/next", "set-cookie,b=2", "content-length,2"]);
  t.strictSame([String(Buffer.from(body)), body.buffer.byteLength], ["hi", 2], "a small body comes whole");
  t.equal(sockets.length, 1);
});

t.test("odd and broken responses", async (t) => {
  const { send } = client(t);
  for (const [answer, expected, method = "GET"] of [
    ["HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\n\r\n", ""],
    ["HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n", "", "HEAD"],
    ["HTTP/1.0 200 OK\r\n\r\nuntil the end", "until the end"],
    ["", "connection-terminated"],
    ["not HTTP\r\n\r\n", "HTTP-protocol-error"],
    ["HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nab", "HTTP-response-incomplete"],
    ["HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n", "HTTP-response-incomplete"],
    ["HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n", "HTTP-protocol-error"],
    [`HTTP/1.1 200 OK\r\nA: ${"x".repeat(70_000)}\r\n\r\n`, "HTTP-response-header-section-size"],
  ]) {
    t.equal(await result(send((await raw(t, answer)).url, { method })), expected, JSON.stringify(answer.slice(0, 60)));
  }
  const { url, server } = await raw(t, "");
  await once(server.close(), "close");
  t.equal(await result(send(url)), "connection-refused");
});

t.test("connections are reused, requests overlap, and nothing stays on the signal", async (t) => {
  const waiting = [];
  const { url, sockets } = await listen(t, (request, response) => {
    if (waiting.push(() => response.end(request.url)) === 3) for (const answer of waiting.splice(0)) answer();
  });
  const { send } = client(t);
  const { signal } = new AbortController();
  const paths = ["/a", "/b", "/c"];
  const round = () => Promise.all(paths.map((path) => result(send(url + path, { signal }))));
  t.strictSame([await round(), await round()], [paths, paths]);
  t.strictSame([sockets.length, getEventListeners(signal, "abort")], [3, []]);
});

t.test("both bodies stream at once, and both carry trailers", async (t) => {
  const { url } = await listen(t, (request, response) => {
    request.on("data", (chunk) => response.write(chunk));
    request.on("end", () => {
      response.addTrailers({ Seen: request.rawTrailers.join() });
      response.end();
    });
  });
  const { send } = client(t);
  for (const round of ["on a new connection", "on a reused one"]) {
    const upload = new PassThrough();
    upload.write("one");
    const { body } = await send(url, { method: "POST", body: upload });
    const chunks = body[Symbol.asyncIterator]();
    t.equal(String((await chunks.next()).value), "one", round);
    Object.assign(upload, { trailers: Object.entries({ sum: "42", "x-mik-user": "ann", host: "x" }) }).end("two");
    t.equal(await text(chunks), "two");
    t.strictSame(body.trailers, [["seen", "sum,42"]]);
  }
});

t.test("an upload is never passed off as complete when it is not", async (t) => {
  const { url } = await listen(t, describe);
  const { send } = client(t);
  const post = (body, headers = []) => result(send(url, { method: "POST", headers, body }));
  const declaring = (length) => post(Readable.from([bytes("ab"), bytes("cd")]), [["content-length", length]]);
  t.equal(JSON.parse(await declaring("4")).body, "abcd");
  t.strictSame([await declaring("3"), await declaring("5")], ["HTTP-request-body-size", "HTTP-request-body-size"]);
  t.equal(await post(Object.assign(Readable.from([bytes("a")]), { trailers: [["a", "\r\n"]] })), "HTTP-protocol-error");

  const upstream = await manual(t);
  const body = new PassThrough();
  body.write("part");
  const sending = result(send(upstream.url, { method: "POST", body }));
  const { request, closed } = await upstream.next();
  body.destroy(Object.assign(new Error("The guest gave up"), { errorCode: "HTTP-protocol-error" }));
  t.equal(await sending, "HTTP-protocol-error");
  await closed;
  t.equal(request.complete, false);
});

t.test("an early answer ends the upload", async (t) => {
  const { url } = await listen(t, (_request, response) => response.writeHead(413).end("too large"));
  const { send } = client(t);
  const body = new PassThrough();
  body.write("part");
  t.strictSame([await result(send(url, { method: "POST", body })), body.destroyed], ["too large", true]);
  t.equal(await result(send(url)), "too large");
});

t.test("a slow reader slows the writer, in both directions", async (t) => {
  const upstream = await manual(t);
  const [upload, download] = [endless(), endless()];
  const sending = client(t).send(upstream.url, { method: "POST", body: upload.source });
  const { response, closed } = await upstream.next();
  download.source.pipe(response);
  const { body } = await sending;
  const stalled = await Promise.all([upload.stalledAt(), download.stalledAt()]);
  t.ok(Math.max(...stalled) < 64 * 2 ** 20, `no more than the sockets hold: ${stalled}`);

  let received = 0;
  for await (const chunk of body) {
    received += chunk.length;
    if (received > 2 * stalled[1]) break;
  }
  t.ok(received > 2 * stalled[1], "and it goes on when the reader does");
  t.equal(upload.source.destroyed, true, "leaving the response ends the upload");
  upstream.sockets[0].resume();
  await closed;
});

t.test("timeouts", async (t) => {
  const { url } = await listen(t, (request, response) => {
    if (request.url === "/stalls") response.write("part");
    if (request.url === "/large") response.end("x".repeat(2 ** 20));
  });
  const { send } = client(t);
  t.equal(await result(send(url, { firstByteTimeoutMs: 10 })), "connection-read-timeout");
  t.equal(await result(send(url, { timeoutMs: 10, firstByteTimeoutMs: 2 ** 40 })), "HTTP-response-timeout");
  t.equal(await result(send(`${url}/stalls`, { betweenBytesTimeoutMs: 10 })), "connection-read-timeout");
  t.equal(await result(send(`${url}/stalls`, { timeoutMs: 200 })), "HTTP-response-timeout");

  const unread = await send(`${url}/large`, { betweenBytesTimeoutMs: 1000 });
  await sleep(1100);
  t.equal((await result(unread)).length, 2 ** 20, "a slow reader is not a slow upstream");
});

t.test("cancelling, or closing, drops the connection", async (t) => {
  const upstream = await manual(t);
  for (const answered of [false, true]) {
    for (const how of ["cancel", "close"]) {
      const { send, close } = client(t);
      const canceller = new AbortController();
      const sending = send(upstream.url, { signal: canceller.signal });
      const { response, closed } = await upstream.next();
      if (answered) await Promise.all([response.write("part"), sending]);
      await (how === "cancel" ? canceller.abort() : close());
      t.match(await result(sending), /^(connection-terminated|HTTP-response-incomplete)$/, how);
      await closed;
      if (how === "close") t.equal(await result(send(upstream.url)), "connection-terminated");
    }
  }
});

t.test("TLS", async (t) => {
  const identity = selfSigned("secure.example");
  const secure = await listen(
    t,
    createHttpsServer(identity, (request, response) => response.end(request.socket.servername)),
  );
  const { send } = client(t);
  t.equal(await result(send(`https://${secure.host}`)), "TLS-certificate-error", "not trusted");
  t.equal(await result(send(`https://${(await listen(t, describe)).host}`)), "TLS-protocol-error", "not TLS");

  // Node reads the certificates that it trusts only as it starts.
  const program = `
    import { createOutbound } from "${import.meta.resolve("#gateway/capabilities/fetch/outbound")}";
    const outbound = createOutbound({ lookup: async () => [{ address: "127.0.0.1", family: 4 }] });
    for (const name of ["secure.example", "secure.example", "other.example"]) {
      const host = name + ":${secure.server.address().port}";
      const { errorCode, body } = await outbound.send(
        { method: "GET", url: "https://" + host, headers: [], body: new Uint8Array(0) },
        { allowed: [host], deadline: Infinity, signal: new AbortController().signal },
      );
      console.log(errorCode ?? String(Buffer.from(body)));
    }`;
  const env = { NODE_EXTRA_CA_CERTS: `${t.testdir({ "ca.pem": identity.cert })}/ca.pem` };
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], { env });
  t.equal(stdout, "secure.example\nsecure.example\nTLS-certificate-error\n", "trusted, for its own name only");
});
