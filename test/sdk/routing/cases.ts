/** Requests to the kitchen module and their answers, which must be the same in-process and in the gateway. */

const FORM = { "content-type": "application/x-www-form-urlencoded" };
const JSON_TYPE = { "content-type": "application/json" };
const MULTIPART = { "content-type": "multipart/form-data; boundary=b" };

const utf8 = (text) => new TextEncoder().encode(text);
const parts = (...each) =>
  utf8(`${each.map((part) => `--b\r\nContent-Disposition: form-data; ${part}\r\n`).join("")}--b--\r\n`);
const faults = (messages) => ({
  status: 400,
  problem: {
    type: "urn:problem:validation",
    title: "Validation Error",
    errors: Object.entries(messages).map(([field, message]) => ({ field, message })),
  },
});

/** Each is `[request line, what is sent, what is expected]`. The status is 200 unless given. */
export const CASES = {
  routing: [
    ["GET /", {}, { body: { up: true } }],
    ["GET /users/me", {}, { body: { by: "static" } }],
    ["GET /users/7/", {}, { body: { by: "id", id: "7" } }],
    ["GET /users/a%2Fb%2541%20%C3%A9", {}, { body: { by: "id", id: "a/b%41 é" } }],
    ["GET /users/me/posts", {}, { body: { by: "posts", id: "me" } }],
    ["POST /users/me", {}, { status: 201, body: { name: "me" } }],
    ["GET /users/%E9", {}, { status: 400 }],
    ["GET /users//posts", {}, { status: 404 }],
    ["GET /files/a/b%20c/d", {}, { body: { rest: "a/b c/d" } }],
    ["GET /files", {}, { body: { rest: "" } }],
    ["GET /files/a/size", {}, { body: { size: "a" } }],
    ["GET /one", {}, { body: { path: "/one" } }],
    ["GET /two?x=1", {}, { body: { path: "/two" } }],
    ["GET /caf%C3%A9", {}, { body: { open: true } }],
    [
      "GET /constructor",
      {},
      { status: 404, headers: { "content-type": "application/problem+json", "x-module": "kitchen" } },
    ],
    ["PUT /users/me", {}, { status: 405, headers: { allow: "GET, HEAD, POST, OPTIONS" } }],
    ["OPTIONS /one", {}, { status: 204, headers: { allow: "GET, HEAD, OPTIONS" } }],
    ["HEAD /users/%C3%A9", {}, { body: null, headers: { "content-length": "21" } }],
    ["PUT /method", {}, { body: { method: "PUT" } }],
    ["PATCH /method", {}, { body: { method: "PATCH" } }],
    ["HEAD /method", {}, { headers: { "x-own": "head" } }],
    ["OPTIONS /method", {}, { body: { own: "options" } }],
  ],

  responses: [
    ["DELETE /method", {}, { status: 204, body: null }],
    ["DELETE /status", {}, { body: { deleted: 1 } }],
    ["POST /status", {}, { status: 202, body: { queued: true } }],
    ["GET /status", {}, { body: { status: 404, name: "data, not a response" } }],
    [
      "POST /created",
      {},
      { status: 201, headers: { location: "/a%20b", "set-cookie": ["a=1%202; Path=/", "b=2; Path=/; HttpOnly"] } },
    ],
    ["GET /moved", {}, { status: 303, headers: { location: "/one" } }],
    ["GET /nothing", {}, { status: 204 }],
    ["GET /guard", {}, { status: 403, problem: { detail: "No pass" } }],
    ["GET /guard?pass=1", {}, { status: 404, problem: { detail: "No thing" } }],
    ["GET /unawaited", {}, { status: 500 }],
    ["GET /throw", {}, { status: 500, problem: { detail: "The handler failed. The cause is in the log." } }],
    ["GET /bad-header", {}, { status: 500, headers: { "x-b": undefined } }],
    ["GET /filtered", {}, { body: { id: 1 } }],
    ["GET /filtered?bad=x", {}, { status: 500 }],
  ],

  "path and query input": [
    ["GET /typed/3", {}, { body: { id: 3, limit: 20, tag: [] } }],
    [
      "GET /typed/3?open=false&tag=1&n=1.5&n=-2&code=007&size=5&limit=",
      {},
      { body: { id: 3, limit: 20, open: false, tag: ["1"], n: [1.5, -2], code: "007", size: 5 } },
    ],
    [
      "GET /typed/3?open=on&size=all&since=2024-02-29&big=9007199254740993&code=a+%26b",
      {},
      {
        body: {
          id: 3,
          limit: 20,
          open: true,
          tag: [],
          size: "all",
          since: "2024-02-29T00:00:00.000Z",
          big: "9007199254740993",
          code: "a &b",
        },
      },
    ],
    [
      "GET /typed/2?limit=101&open=maybe&n=1&n=0x10",
      {},
      faults({
        id: "must be at least 3",
        limit: "must be at most 100",
        open: "must be true or false",
        "n.1": "must be a number",
      }),
    ],
    [
      "GET /typed/3.5?code=a&code=b&since=2023-02-29",
      {},
      faults({ id: "must be an integer", code: "must be a string", since: "must be a date" }),
    ],
    ["GET /private", {}, { status: 401, headers: { "www-authenticate": "Bearer" } }],
    ["GET /private", { headers: { "x-mik-user": '{"id":"a","scopes":["a.read","b.read"]}' } }, { status: 401 }],
  ],

  "body input": [
    ["POST /people", { body: { name: "Ada", age: 3 } }, { status: 201, body: { name: "Ada", age: 3 } }],
    ["POST /people", { body: { name: "Ada", age: "3" } }, faults({ age: "must be a number" })],
    [
      "POST /people",
      { body: { name: "A", age: -1, user: { address: {} }, roles: ["guest", "x"], email: "a", extra: 1 } },
      faults({
        name: "must be at least 3 characters long",
        age: "cannot be negative",
        "user.address.city": "field is required",
        "roles.1": 'must be one of "admin", "guest"',
        email: "must be a valid email address",
        extra: "field is not allowed",
      }),
    ],
    ["POST /people", {}, faults({ body: "field is required" })],
    ["POST /people", { body: [] }, faults({ body: "must be an object" })],
    [
      "POST /people",
      { headers: FORM, body: "name=123&age=4&roles=admin" },
      { status: 201, body: { name: "123", age: 4, roles: ["admin"] } },
    ],
    ["POST /people", { headers: FORM, body: '{"name":"Ada"}' }, { status: 201, body: { name: "Ada" } }],
    ["POST /people", { headers: JSON_TYPE, body: utf8('\uFEFF{"name":"Ada"}') }, { status: 201 }],
    ["POST /people", { headers: JSON_TYPE, body: Buffer.from('\uFEFF{"name":"Ada"}', "utf16le") }, { status: 201 }],
    [
      "POST /people",
      { headers: JSON_TYPE, body: utf8('{"name":\n}') },
      { status: 400, problem: { detail: "The body is not valid JSON: expected a value at line 2, column 1" } },
    ],
    ["POST /people", { headers: JSON_TYPE, body: utf8("[".repeat(100_000)) }, { status: 400 }],
    ["POST /people", { headers: { "content-type": "application/xml" }, body: "<a/>" }, { status: 415 }],
    ["POST /people", { body: new Uint8Array([1, 2]) }, { status: 415 }],
    ["POST /people", { body: { name: "a".repeat(1024 * 1024) } }, { status: 413 }],
    [
      "POST /tree",
      { body: { name: "a", children: [{ name: "b", children: [{}] }] } },
      faults({ "children.0.children.0.name": "field is required" }),
    ],
    [
      "POST /tree",
      { headers: JSON_TYPE, body: `${'{"name":"","children":['.repeat(256)}${"]}".repeat(256)}` },
      { status: 201 },
    ],
    ["POST /note", { body: "hi" }, { status: 201, body: { note: "hi" } }],
    ["POST /note", {}, { status: 201, body: { note: "none" } }],
    ["POST /note", { body: "too long" }, faults({ body: "must be at most 5 characters long" })],
    ["POST /free-name", { body: { name: "ada" } }, { status: 201 }],
    ["POST /free-name", { body: { name: "root" } }, faults({ name: "is taken" })],
    [
      "POST /upload",
      {
        headers: MULTIPART,
        body: parts(
          'name="copies"\r\n\r\n2',
          'name="photos"; filename="é.png"\r\nContent-Type: image/png\r\n\r\n\r\n\0',
        ),
      },
      { status: 201, body: { copies: 2, photos: [{ name: "é.png", type: "image/png", bytes: [13, 10, 0] }] } },
    ],
    [
      "POST /upload",
      {
        headers: MULTIPART,
        body: parts(
          'name="photos"\r\n\r\nx',
          'name="photos"; filename="a"\r\n\r\n1',
          'name="photos"; filename="b"\r\nContent-Type: image/gif\r\n\r\n123456789',
        ),
      },
      faults({
        copies: "field is required",
        "photos.0": "must be a file",
        "photos.1": "must be of type image/*",
        "photos.2": "must be at most 8 bytes",
      }),
    ],
    ["POST /upload", { headers: MULTIPART, body: utf8("--b\r\n") }, { status: 400 }],
  ],

  "the request": [
    ["POST /echo", { body: { text: "\u0000 😀 \ud800" } }, { body: { text: "\u0000 😀 \ud800" } }],
    ["POST /echo", { body: new Uint8Array([0, 255, 128]) }, { body: new Uint8Array([0, 255, 128]) }],
    ["POST /echo", { headers: FORM, body: "a=1&a=2&b=%C3%A9" }, { body: { a: ["1", "2"], b: "é" } }],
    ["POST /echo", { body: [`"${"[".repeat(600)}`] }, { body: [`"${"[".repeat(600)}`] }],
    [
      "POST /read/text",
      { headers: { "content-type": "text/plain; charset=latin1" }, body: new Uint8Array([0xe9, 0x80]) },
      { status: 201, body: { read: "é€" } },
    ],
    ["POST /read/text", { body: new Uint8Array([0xe9]) }, { status: 400 }],
    ["POST /read/bytes", { body: "é" }, { status: 201, body: { read: [0xc3, 0xa9] } }],
    ["POST /read/json", { body: "[1]" }, { status: 201, body: { read: [1] } }],
    ["POST /read/json", {}, { status: 400 }],
    ["POST /read/form", { headers: FORM, body: "a=1" }, { status: 201, body: { read: { a: "1" } } }],
    ["POST /read/form", { body: {} }, { status: 415 }],
    [
      "POST /inspect?tag=a&tag=b",
      {
        headers: {
          "x-thing": ["1", "2"],
          cookie: "ab=1; b=x%20y",
          accept: "text/*;q=0.9, */*;q=0.1",
          traceparent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
        },
        body: {},
      },
      {
        status: 201,
        body: {
          header: "1",
          all: ["1", "2"],
          tags: ["a", "b"],
          cookie: "x y",
          accepts: "html",
          is: [true, false, false, false],
          traceId: "0af7651916cd43dd8448eb211c80319c",
        },
      },
    ],
    [
      "POST /inspect",
      { headers: { ...MULTIPART, accept: "application/json;q=0, image/png" } },
      { status: 201, body: { all: [], tags: [], is: [false, false, true, false] } },
    ],
  ],

  middleware: [
    ["GET /onion", {}, { headers: { "x-trail": "a>b>c><c<b<a", "x-module": "kitchen" } }],
    ["GET /onion?early=1", {}, { status: 409, headers: { "x-trail": "a>b>c><c<b<a" } }],
    ["GET /rescued", {}, { status: 503, body: "caught the password is hunter2" }],
    ["GET /short", {}, { status: 429, body: "stopped" }],
    ["GET /forgetful", {}, { status: 500 }],
    ["GET /twice", {}, { status: 500 }],
    ["GET /slow", {}, { status: 504 }],
    ["GET /quick", {}, { body: { done: true } }],
  ],

  "the language": [
    [
      "GET /promises",
      {},
      { body: { seen: [1, 2, 3], all: ["a", "b"], any: 2, settled: [{ status: "rejected", reason: 4 }] } },
    ],
    ["GET /at-build", {}, { body: { host: "example.com", bytes: [0xc3, 0xa9] } }],
  ],
};

/** `send({ method, path, headers, body })` gives a decoded response. */
export function runCases(t, send) {
  for (const [topic, cases] of Object.entries(CASES)) {
    t.test(topic, async (t) => {
      for (const [line, sent, { status = 200, headers = {}, problem = {}, ...expected }] of cases) {
        const [method, path] = line.split(" ");
        const response = await send({ method, path, ...sent });
        const pick = (from, like) => Object.fromEntries(Object.keys(like).map((key) => [key, from?.[key]]));
        t.strictSame(
          {
            ...pick(response, expected),
            status: response.status,
            headers: pick(response.headers, headers),
            problem: pick(response.body, problem),
          },
          { ...expected, status, headers, problem },
          line,
        );
      }
    });
  }
}
