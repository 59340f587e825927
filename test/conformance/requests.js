import { existsSync, readFileSync } from "node:fs";
import { request as httpRequest } from "node:http";

const EVERY_BYTE = Buffer.from(Array.from({ length: 300_000 }, (_, index) => index % 251));

const COMMON = [
  { path: "/" },
  { path: "/hello" },
  { path: "/health" },
  { path: "/no/such%20page?a=1&b=%C3%A9" },
  { path: "/", headers: { accept: ["text/html", "application/json"], "x-empty": "" } },
  { method: "HEAD", path: "/" },
  { method: "OPTIONS", path: "/" },
  { method: "DELETE", path: "/" },
  { method: "PURGE", path: "/" },
  { method: "POST", path: "/", headers: { "content-type": "application/json" }, body: '{"name":"é"}' },
  { method: "POST", path: "/echo", headers: { "content-type": "text/plain" }, body: "some text" },
  { method: "PUT", path: "/echo", body: EVERY_BYTE },
  { method: "POST", path: "/echo", headers: { "transfer-encoding": "chunked" }, body: "in chunks" },
];

/**
 * The common requests, and those in `<name>.requests.json` beside the component: paths, or objects as above. An object's
 * `intended` gives the reason why the answers may differ.
 */
export function requestsFor(file) {
  const extra = file.replace(/\.wasm$/, ".requests.json");
  const more = existsSync(extra) ? JSON.parse(readFileSync(extra, "utf8")) : [];
  return [...COMMON, ...more].map((entry) => ({
    method: "GET",
    ...(typeof entry === "string" ? { path: entry } : entry),
  }));
}

/** Gives what came back on a new connection, with `cut` set if it ended before the response did. */
export function send(base, { method, path, headers, body, trailers }, moreHeaders = {}) {
  return new Promise((resolve) => {
    const options = { method, agent: false, headers: { host: "conformance.test", ...headers, ...moreHeaders } };
    const request = httpRequest(base + path, options, (response) => {
      const chunks = [];
      answered = true;
      response.on("data", (chunk) => chunks.push(chunk));
      response.on("close", () => {
        const { statusCode: status, headers, trailers, complete } = response;
        resolve({ status, headers, trailers, body: Buffer.concat(chunks), cut: !complete });
      });
    });
    let answered = false;
    // A server may answer and hang up without reading the whole request.
    request.on("error", () => answered || resolve({ cut: true, headers: {} }));
    if (trailers) request.addTrailers(trailers);
    request.end(body);
  });
}
