/** Nothing here opens a socket: names resolve from a table, and connections lead to a server in memory. */
import { createServer } from "node:http";
import { isIP } from "node:net";
import { Duplex, PassThrough } from "node:stream";
import fc from "fast-check";
import t from "tap";
import { isPublicAddress } from "#gateway/capabilities/fetch/dialer";
import { hostPatternFault, reachOf } from "#gateway/config/allow-list";
import { client, result } from "./support.ts";

const PUBLIC = "93.184.216.34";
const PROHIBITED = "destination-IP-prohibited";

function stubbed(t, names = {}, { landsOn = undefined, failsWith = undefined, hangs = false, maxRequests = 0 } = {}) {
  const dialled = [];
  const served = [];
  const sockets = [];
  const server = createServer((request, response) => {
    served.push(request.headers.host);
    response.end("reached");
  });
  const network = {
    async lookup(name) {
      if (!names[name]) throw Object.assign(new Error("no such name"), { code: "ENOTFOUND" });
      return (await names[name]).map((address) => ({ address, family: isIP(address) }));
    },
    connect({ host, lookup }) {
      const [there, back] = [new PassThrough(), new PassThrough()];
      const socket = Duplex.from({ readable: back, writable: there }).on("error", () => undefined);
      sockets.push(socket);
      lookup(host, { all: true }, (_error, addresses) => {
        dialled.push(...addresses.map(({ address }) => address));
        if (hangs) return;
        if (failsWith) return socket.destroy(Object.assign(new Error("failed"), { code: failsWith }));
        server.emit("connection", Duplex.from({ readable: there, writable: back }));
        Object.assign(socket, { remoteAddress: landsOn ?? addresses[0].address }).emit("connect");
      });
      return socket;
    },
  };
  return { ...client(t, network, maxRequests), dialled, served, sockets };
}

t.test("patterns", async (t) => {
  for (const [pattern, url, reach] of [
    ["*", "https://a.example:8443", "public"],
    ["*:443", "https://a.example", "public"],
    ["*:443", "http://a.example", undefined],
    ["API.Example.", "http://api.example:81", "public"],
    ["api.example", "http://api.example.", "public"],
    ["api.example", "http://x.api.example", undefined],
    ["api.example", "http://api.example.other.example", undefined],
    ["*.api.example", "http://x.y.api.example", "public"],
    ["*.api.example", "http://api.example", undefined],
    ["*.api.example", "http://xapi.example", undefined],
    ["*.api.example:81", "http://x.api.example:81", "public"],
    ["*.bücher.example", "http://x.xn--bcher-kva.example", "public"],
    ["db.example:80", "http://db.example", "any"],
    ["db.example:80", "https://db.example", undefined],
    ["10.0.0.1", "http://10.0.0.1", "public"],
    ["10.0.0.1:81", "http://0xa.1:81", "any"],
    ["[0:0::1]:81", "http://[::1]:81", "any"],
  ]) {
    t.strictSame(
      [hostPatternFault(pattern), reachOf([pattern], new URL(url))],
      [undefined, reach],
      `${pattern} ${url}`,
    );
  }
  t.equal(reachOf(["*", "a.example:80", "a.example"], new URL("http://a.example")), "any", "the widest grant counts");

  const malformed = [
    "",
    " ",
    "*.",
    "**",
    "*example",
    "a.*.example",
    "%2a",
    ".example",
    "*.0.0.1",
    "*.[::1]",
    "::1",
    "[a]",
  ];
  for (const pattern of [...malformed, "a:0", "a:65536", "a:", "a:*", "u@a", "a b", "a,b"]) {
    t.match(hostPatternFault(pattern), /must look like/, JSON.stringify(pattern));
  }
  t.match(hostPatternFault("https://api.example"), /without a scheme or path/);
});

t.test("a host that no pattern names is denied before any look-up", async (t) => {
  const { send, dialled } = stubbed(t);
  for (const allowed of [[], ["other.example"], ["a.example:81"], ["not a pattern"]]) {
    t.strictSame(await send("http://a.example/", { allowed }), {
      errorCode: "HTTP-request-denied",
      message: "a.example is not in http_allowed.",
    });
  }
  t.strictSame(dialled, []);
});

const NOT_PUBLIC = `
  127.0.0.1 127.255.0.9 0.0.0.0 0.1.2.3 10.1.2.3 172.16.0.1 172.31.255.255 192.168.1.1 169.254.169.254 100.100.100.200
  168.63.129.16 192.0.0.192 198.18.0.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255
  :: ::1 fe80::1 fec0::1 fd00:ec2::254 ff02::1 2001:db8::1 2001::1 ::ffff:127.0.0.1 ::ffff:a9fe:a9fe ::127.0.0.1
  ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b::a9fe:a9fe 64:ff9b:1::808:808 2002:7f00:1:: 2002:a9fe:a9fe::1
`
  .trim()
  .split(/\s+/);

t.test("a wildcard, or a name without a port, reaches only public addresses", async (t) => {
  for (const address of NOT_PUBLIC) {
    const { send, dialled } = stubbed(t, { "x.a.example": [address] });
    const literal = isIP(address) === 6 ? `[${address}]` : address;
    const outcomes = await Promise.all([
      result(send(`http://${literal}/`, { allowed: ["*", literal] })),
      result(send("https://x.a.example/", { allowed: ["*", "*.a.example:443", "x.a.example"] })),
    ]);
    t.strictSame([outcomes, dialled], [[PROHIBITED, PROHIBITED], []], address);
  }
  for (const address of [PUBLIC, "172.32.0.1", "2606:4700::1111", "64:ff9b::5db8:d822"]) {
    const { send } = stubbed(t, { "a.example": [address] });
    t.equal(await result(send("http://a.example/", { allowed: ["*"] })), "reached", address);
  }
});

t.test("in any spelling", async (t) => {
  const { send, dialled } = stubbed(t);
  for (const host of [
    "2130706433",
    "0x7f000001",
    "0177.0.0.1",
    "127.1",
    "0",
    "127.0.0.1.",
    "１２７。０。０。１",
    "%31%30.0.0.1",
  ]) {
    t.equal(await result(send(`http://${host}/`, { allowed: ["*"] })), PROHIBITED, host);
  }
  for (const url of ["http://a.example@10.0.0.1/", "http://a.example\\@10.0.0.1/", "http://[fe80::1%25eth0]/"]) {
    t.equal(await result(send(url, { allowed: ["*"] })), "HTTP-request-URI-invalid", url);
  }
  t.strictSame(dialled, []);

  const octets = fc.tuple(fc.constantFrom("10", "127", "169.254", "192.168"), fc.ipV4());
  const hidden = ([prefix, random]) => {
    const parts = `${prefix}.${random}`.split(".").slice(0, 4);
    const hex = Buffer.from(parts.map(Number)).toString("hex").replace(/^.{4}/, "$&:");
    const spellings = [parts.join("."), `::ffff:${parts.join(".")}`, `::${hex}`, `64:ff9b::${hex}`, `2002:${hex}::1`];
    return !spellings.some(isPublicAddress);
  };
  t.doesNotThrow(() => fc.assert(fc.property(octets, hidden), { seed: 7 }));
});

t.test("of a name's addresses, only the public ones are tried", async (t) => {
  const { send, dialled } = stubbed(t, { "a.example": ["10.0.0.1", PUBLIC, "::1"] });
  t.equal(await result(send("http://a.example/")), "reached");
  t.strictSame(dialled, [PUBLIC]);
});

t.test("the address that was really connected to is checked before anything is sent", async (t) => {
  const { send, served, sockets } = stubbed(t, { "a.example": [PUBLIC] }, { landsOn: "10.0.0.1" });
  t.equal(await result(send("http://a.example/")), PROHIBITED);
  t.strictSame([served, sockets[0].destroyed], [[], true]);
});

t.test("a connection made under an exact grant serves only callers who have it", async (t) => {
  const { send, dialled, served } = stubbed(t, { "db.example": ["10.0.0.1"] });
  const exact = { allowed: ["db.example:81"] };
  t.equal(await result(send("http://db.example:81/", exact)), "reached");
  t.strictSame(await send("http://db.example:81/", { allowed: ["*", "db.example"] }), {
    errorCode: PROHIBITED,
    message: 'db.example has no public address. To reach it, add "db.example:81" to http_allowed.',
  });
  t.equal(await result(send("http://db.example:81/", exact)), "reached");
  t.strictSame([dialled.length, served.length], [1, 2], "though it was in the pool all along");
});

t.test("failures to connect", async (t) => {
  const names = { "a.example": [PUBLIC], "slow.example": new Promise(() => undefined) };
  t.equal(await result(stubbed(t).send("http://a.example/")), "DNS-error");
  t.equal(await result(stubbed(t, names).send("http://slow.example/", { connectTimeoutMs: 5 })), "connection-timeout");
  const unroutable = stubbed(t, names, { failsWith: "ENETUNREACH" });
  t.equal(await result(unroutable.send("http://a.example/")), "destination-IP-unroutable");

  const { send, sockets } = stubbed(t, names, { hangs: true });
  t.equal(await result(send("http://a.example/", { connectTimeoutMs: 5 })), "connection-timeout");
  await new Promise(setImmediate);
  t.equal(sockets[0].destroyed, true, "the attempt is given up");
});

async function checkBounds(t, { maxRequests, perOrigin }) {
  const { send } = stubbed(t, { "a.example": [PUBLIC] }, { hangs: true, maxRequests });
  const cancellers = [];
  const fill = (port) =>
    Array.from({ length: perOrigin }, () => {
      cancellers.push(new AbortController());
      return result(send(`http://a.example:${port}/`, { signal: cancellers.at(-1).signal }));
    });
  const probe = (port) => result(send(`http://a.example:${port}/`, { connectTimeoutMs: 1 }));

  const waiting = fill(1);
  t.strictSame([await probe(1), await probe(2)], ["connection-limit-reached", "connection-timeout"]);
  waiting.push(...fill(2));
  t.equal(await probe(3), "connection-limit-reached");
  for (const canceller of cancellers) canceller.abort();
  t.strictSame(new Set(await Promise.all(waiting)), new Set(["connection-terminated"]));
  t.equal(await probe(1), "connection-timeout");
}

t.test("connections are bounded for each origin and in all, and freed when requests end", (t) =>
  checkBounds(t, { maxRequests: 100, perOrigin: 512 }),
);

t.test("the bounds grow with the requests that the gateway serves at once", (t) =>
  checkBounds(t, { maxRequests: 600, perOrigin: 600 }),
);

t.test("idle connections and pending look-ups are bounded", async (t) => {
  const slowNames = Array.from({ length: 257 }, (_, index) => [`n${index}.example`, new Promise(() => undefined)]);
  const { send, sockets } = stubbed(t, { "a.example": [PUBLIC], ...Object.fromEntries(slowNames) });
  for (let port = 1000; port < 1260; port++) await result(send(`http://a.example:${port}/`));
  t.equal(sockets.filter((socket) => !socket.destroyed).length <= 256, true);

  const outcomes = await Promise.all(
    slowNames.map(([name]) => result(send(`http://${name}/`, { connectTimeoutMs: 1 }))),
  );
  t.strictSame(outcomes.slice(-2), ["connection-timeout", "connection-limit-reached"]);
});
