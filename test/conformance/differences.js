/** Headers that the server adds or manages, whatever the component says. */
const SERVERS_OWN = new Set([
  "connection",
  "content-length",
  "date",
  "keep-alive",
  "trailer",
  "transfer-encoding",
  "x-request-id",
]);

/** The gateway reports a failed component with a problem document, and wasmtime with a page of its own. */
export function hasFailed({ cut, status, headers, body }) {
  if (cut) return true;
  // The answer to HEAD has only its status and type to go by.
  const says = (pattern) => body.length === 0 || pattern.test(body);
  const type = headers["content-type"];
  if (type === "application/problem+json") return [502, 504].includes(status) && says(/"(HANDLER_ERROR|TIMEOUT)"/);
  return status === 500 && type === "text/html; charset=UTF-8" && says(/wasmtime\s*<\/center>/);
}

/** What a client can tell about a response, by aspect. */
function describe(response) {
  if (hasFailed(response)) return { outcome: "the component failed" };
  const headers = Object.entries(response.headers).filter(([name]) => !SERVERS_OWN.has(name));
  return {
    outcome: `status ${response.status}`,
    ...Object.fromEntries(headers.map(([name, value]) => [`header ${name}`, JSON.stringify(value)])),
    body: response.body.toString("latin1"),
    trailers: JSON.stringify(Object.entries(response.trailers).sort()),
  };
}

/** The aspects in which two responses differ. When the outcomes do, the rest says nothing more. */
export function differences(ours, theirs) {
  const [mik, wasmtime] = [describe(ours), describe(theirs)];
  const aspects = mik.outcome === wasmtime.outcome ? Object.keys({ ...mik, ...wasmtime }) : ["outcome"];
  return [...aspects]
    .filter((aspect) => mik[aspect] !== wasmtime[aspect])
    .map((aspect) => ({
      aspect,
      mik: excerpt(mik[aspect], wasmtime[aspect]),
      wasmtime: excerpt(wasmtime[aspect], mik[aspect]),
    }));
}

/** The part of `text` around where it departs from `other`. */
function excerpt(text, other = "") {
  if (text === undefined) return "(none)";
  let at = 0;
  while (at < text.length && text[at] === other[at]) at++;
  return JSON.stringify(text.slice(Math.max(0, at - 40), at + 80)).slice(1, -1);
}
