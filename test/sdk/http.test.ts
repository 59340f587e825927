import fc from "fast-check";
import { created, ensure, error, guard, noContent, ok, redirect, script, status, text } from "mik-sdk";
import t from "tap";
import { decodeBody, encodeMessage, toBytes } from "#sdk/http/body";
import { findJsonFault } from "#sdk/http/json";
import { decodeResponse, encodeResponse } from "#sdk/http/wire";

const JSON_HEADERS = { "content-type": "application/json" };
const SEEDED = { seed: 7, numRuns: 500 };

const run = (handler) => script(handler)(undefined, undefined);

t.test("helpers", async (t) => {
  t.strictSame(ok({ a: 1 }), { status: 200, headers: JSON_HEADERS, body: { a: 1 } });
  t.strictSame(noContent(), { status: 204, headers: {}, body: null });
  t.equal(created("/a/é b%20c", {}).headers.location, "/a/%C3%A9%20b%20c");
  t.match(redirect("/a\r\nx: y", 307), { status: 307, headers: { location: "/a%0D%0Ax:%20y" } });
  t.equal(encodeResponse(ok("123")).payload, '"123"', "ok sends a string as JSON");
  t.equal(encodeResponse(text("123")).payload, "123");
  t.equal(encodeResponse(ok("<p>", { headers: { "Content-Type": "text/html" } })).payload, "<p>");
  t.equal(status.TOO_MANY_REQUESTS, 429);
});

t.test("error fills in a problem, and meta cannot replace its members", async (t) => {
  t.strictSame(error({ status: 404, meta: { sku: "1", status: 200 } }), {
    status: 404,
    headers: { "content-type": "application/problem+json" },
    body: { type: "about:blank", title: "Not Found", status: 404, sku: "1" },
  });
});

t.test("cookies join the headers, and cannot add attributes", async (t) => {
  const cookies = { a: "x; Secure", b: { value: "2", httpOnly: true, maxAge: 0 } };
  t.strictSame(ok(1, { headers: { "Set-Cookie": "c=3" }, cookies }).headers["set-cookie"], [
    "c=3",
    "a=x%3B%20Secure; Path=/",
    "b=2; Path=/; Max-Age=0; HttpOnly",
  ]);
  t.throws(() => ok(1, { cookies: { a: { value: "1", path: "/; Domain=x" } } }), TypeError);
  t.throws(() => ok(1, { cookies: { "a=b": "1" } }), TypeError);
});

t.test("a returned value is data unless it is shaped like a response", async (t) => {
  for (const data of [{ status: "ok" }, { status: 200, name: "x" }, { status: 404, headers: 3 }, [], 0, false, ""]) {
    t.strictSame(await run(() => data), { status: 200, headers: JSON_HEADERS, body: data });
  }
  t.strictSame(await run(() => ({ status: 404 })), { status: 404, headers: {}, body: null });
  t.equal((await run(() => undefined)).status, 204);
});

t.test("guard and ensure return early", async (t) => {
  t.match(await run(() => guard(0, 403, "no")), { status: 403, body: { title: "Forbidden", detail: "no" } });
  t.match(await run(() => ensure(null, 404, "gone")), { status: 404, body: { detail: "gone" } });
  t.match(await run(() => ensure(0, 404)), { status: 200, body: 0 });
  await t.rejects(
    run(() => JSON.parse("{")),
    SyntaxError,
  );
});

t.test("a received response leaves as it came, unless it was changed", async (t) => {
  const payload = '{ "id": 12345678901234567890 }';
  const receive = () => decodeResponse({ status: 200, headers: Object.entries(JSON_HEADERS), payload });
  t.equal(encodeResponse({ ...receive(), status: 201 }).payload, payload);
  const changed = receive();
  changed.body.id = 1;
  t.equal(encodeResponse(changed).payload, '{"id":1}');
});

t.test("JSON that is already text is not quoted again", async (t) => {
  t.equal(encodeMessage(JSON_HEADERS, JSON.stringify({ a: 1 })).payload, '{"a":1}');
  t.equal(encodeMessage(JSON_HEADERS, "hello").payload, '"hello"');
});

t.test("a promise in a body is a forgotten await, and not an empty object", async (t) => {
  const promise = Promise.resolve(1);
  t.throws(() => encodeResponse(ok(promise)), /The body is a promise/);
  t.throws(() => encodeResponse(ok({ id: 1, user: promise })), /"user" is a promise/);
  t.throws(() => encodeMessage({}, [promise]), /"0" is a promise/);
  t.equal(encodeMessage({}, { empty: {}, none: null }).payload, '{"empty":{},"none":null}');
});

t.test("text is read in its charset, and stays bytes when it breaks it", async (t) => {
  const latin1 = new Uint8Array([0x63, 0xe9]);
  t.equal(decodeBody(latin1, "text/plain; charset=ISO-8859-1"), "cé");
  t.strictSame(decodeBody(latin1, "text/plain"), latin1);
});

t.test("any JSON value survives ok and decoding", async (t) => {
  const survives = (value) =>
    JSON.stringify(decodeBody(toBytes(encodeResponse(ok(value)).payload), "application/json")) ===
    JSON.stringify(value);
  t.doesNotThrow(() => fc.assert(fc.property(fc.jsonValue({ stringUnit: "binary" }), survives), SEEDED));
});

t.test("findJsonFault finds a fault exactly when JSON.parse does", async (t) => {
  const parses = (json) => {
    try {
      return JSON.parse(json) !== undefined;
    } catch {
      return false;
    }
  };
  const agrees = (json, at, cut, inserted) => {
    const edited = json.slice(0, at % json.length) + inserted + json.slice((at % json.length) + cut);
    return parses(edited) === (findJsonFault(edited) === undefined);
  };
  const insertions = fc.constantFrom("", ...'"\\,:[]{}-.e0 \n\0u');
  const property = fc.property(fc.json(), fc.nat(), fc.nat(1), insertions, agrees);
  t.doesNotThrow(() => fc.assert(property, { ...SEEDED, numRuns: 3000 }));
  t.equal(findJsonFault('{\r\n  "a": 1,\r\n}'), "expected a name in double quotes at line 3, column 1");
});
