/** For each file in guests/: requests, in order, each with the status and the body that it must get. */
const JSON_TYPE = { "content-type": "application/json" };
const post = (body, headers = JSON_TYPE) => ({ method: "POST", headers, body });
const fault = (status, code) => [status, { code }];

const MULTIPART = post(
  '--b\r\nContent-Disposition: form-data; name="title"\r\n\r\nHé\r\n' +
    '--b\r\nContent-Disposition: form-data; name="note"; filename="a.txt"\r\n\r\nabc\r\n--b--',
  { "content-type": "multipart/form-data; boundary=b" },
);
const SIGNED = '{ "n":  1.0 }';
/** Too long to come with its request, so the guest asks for it. */
const LONG = SIGNED.padEnd(5000);
const bytesOf = (text) => [...Buffer.from(text)];
const NOT_GRANTED = ["ServiceError", "SERVICE_NOT_FOUND", true];
const failedFetch = (code) => ["FetchError", code, true];

export const CASES = {
  bare: [
    [
      "/a/b?x=1",
      { method: "PROPFIND" },
      200,
      {
        members: ["method", "path", "headers", "query", "body", "requestId", "clientIp", "user", "tenant"],
        spread: { method: "PROPFIND", path: "/a/b", query: { x: "1" }, body: null },
        capabilities: Array(8).fill("function"),
      },
    ],
  ],
  handler: [
    ["/raw", post(SIGNED), 200, { bytes: bytesOf(SIGNED), text: SIGNED, body: { n: 1 } }],
    ["/raw", post("\ufeff[]"), 200, { bytes: bytesOf("\ufeff[]"), text: "[]", body: [] }],
    ["/raw", post("a\0é", { "content-type": "text/plain" }), 200, { bytes: bytesOf("a\0é"), text: "a\0é" }],
    ["/raw", post(LONG), 200, { bytes: bytesOf(LONG), text: LONG, body: { n: 1 } }],
    ["/raw", {}, 200, { bytes: [], text: "", body: null }],
    ["/raw", post("{"), ...fault(400, "BAD_REQUEST")],
    ["/raw", post(`"${"x".repeat(2 ** 20)}"`), ...fault(413, "PAYLOAD_TOO_LARGE")],
    ["/json", post("[1]", { "content-type": "text/plain" }), 200, { json: [1] }],
    ["/json", {}, 400, { detail: "The body is empty, but JSON is expected" }],
    [
      "/headers?id=1&id=2",
      { headers: { "x-tag": ["a", "b"], cookie: "a=1; b=%C3%A9", accept: "text/html" } },
      200,
      { first: "a", all: ["a", "b"], joined: "a, b", absent: null, cookie: "é", prefers: "html", ids: ["1", "2"] },
    ],
    ["/form", MULTIPART, 200, { title: "Hé", isUpload: true, name: "a.txt", size: 3 }],
    ["/form", post("{}"), 415, { status: 415 }],
    ["/assign", {}, 200, "mine"],
    ["/settings", {}, 200, [{ REGION: "eu" }, { KEY: "hunter2" }]],
    ["/timers", {}, 200, ["sooner", "later"]],
    ["/text", {}, 200, ["YQBi", "\0é😀", 0]],
    ["/nul", {}, 200, "a\0b"],
    ["/early", {}, 409, { detail: "Taken" }],
    ["/nothing", {}, 204, ""],
    ["/throws", {}, ...fault(500, "SCRIPT_ERROR")],
    ["/timerThrows", {}, ...fault(500, "SCRIPT_ERROR")],
    ["/uncaughtCall", {}, ...fault(502, "MODULE_NOT_FOUND")],
    ["/uncaughtEmit", {}, ...fault(500, "SCRIPT_ERROR")],
  ],
  contract: [
    ["/", post('{"n": 1, "extra": 2}'), 202, { body: { n: 1 }, raw: '{"n": 1, "extra": 2}' }],
    ["/", post("{}"), 400, { errors: [{ field: "n", message: "field is required" }] }],
  ],
  routes: [
    ["/users/7", {}, 200, { id: 7 }],
    ["/users/7", { method: "HEAD" }, 200, ""],
    ["/users/x", {}, 400, { title: "Validation Error" }],
    ["/users", post('{"a":"é"}'), 201, { a: "é" }],
    ["/users", post(LONG), 201, { n: 1 }],
    ["/users", post("{"), 400, { type: "about:blank" }],
    ["/users", post(`"${"é".repeat(2 ** 19)}"`), 413, { type: "about:blank" }],
    ["/users", { method: "PROPFIND" }, 405, { detail: "This path does not take PROPFIND" }],
    ["/absent", {}, 404, { detail: "No route has this path" }],
    ["/notes", MULTIPART, 201, { name: "a.txt" }],
    ["/string", {}, 200, "123"],
    [
      "/context",
      {},
      200,
      { state: { seen: true }, printed: ["requestId", "clientIp", "user", "tenant", "timestamp", "state"] },
    ],
    ["/throws", {}, 500, { detail: "The handler failed. The cause is in the log." }],
    ["/never", {}, 500, { detail: "The handler failed. The cause is in the log." }],
    ["/timer-throws", {}, ...fault(500, "SCRIPT_ERROR")],
    ["/uncaught-call", {}, ...fault(502, "MODULE_NOT_FOUND")],
  ],
  capabilities: [
    [
      "/values",
      {},
      200,
      [
        [
          true,
          "bigint 4611686018427387904",
          "number Infinity",
          "é\ufffd",
          "bytes 0,255",
          "bytes ",
          "date 1970-01-01T00:00:00.000Z",
          { a: [1] },
        ],
      ],
    ],
    ["/many-reads", {}, 200, ["Grace"]],
    ["/endless-trigger", {}, 200, ["ServiceError", "QUERY_ERROR", true]],
    ["/dialect", {}, 200, { isAsConfigured: true }],
    ["/violation", {}, 200, ["ServiceError", "QUERY_ERROR", "unique", true]],
    ["/people/seeded", {}, 200, { id: "seeded", name: "Grace" }],
    ["/people", post('{"name":"Grace"}'), 409, { status: 409 }],
    ["/rolled-back/gone", { method: "PUT" }, 409, ""],
    ["/people/gone", {}, 404, { status: 404 }],
    ["/unawaited/$kind", { method: "PUT" }, 200, ""],
    ["/unawaited/$kind", {}, 200, [11, "bytes 1"]],
    ["/mistakes", {}, 200, [["TypeError"], ["ServiceError", "QUERY_ERROR", true], ["RangeError"]]],
    ["/refusals", {}, 200, Array(4).fill("no failure")],
    ["/fetch/3", {}, 200, Array(2).fill([3, 1, 2])],
    ["/fetch/5000000", {}, 200, Array(2).fill([5_000_000, 1, 2])],
    ["/fetch-refilled", {}, 200, [...Array(40).keys()]],
    [
      "/fetch-failures",
      {},
      200,
      ["HTTP-response-body-size", "HTTP-response-incomplete", "HTTP-response-timeout", "HTTP-response-timeout"].map(
        failedFetch,
      ),
    ],
    ["/calls", {}, 200, [{ id: 7 }, { id: 7 }]],
    ["/emit", {}, 200, ["no failure", ["EmitError", "NOT_FOUND"]]],
    ["/step", {}, 200, { attempt: 3 }],
  ],
  ungranted: [["/refusals", {}, 200, [NOT_GRANTED, NOT_GRANTED, NOT_GRANTED, failedFetch("HTTP-request-denied")]]],
};
