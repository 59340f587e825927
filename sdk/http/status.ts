const PHRASES = {
  200: "OK",
  201: "Created",
  202: "Accepted",
  204: "No Content",
  206: "Partial Content",
  301: "Moved Permanently",
  302: "Found",
  303: "See Other",
  304: "Not Modified",
  307: "Temporary Redirect",
  308: "Permanent Redirect",
  400: "Bad Request",
  401: "Unauthorized",
  402: "Payment Required",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  406: "Not Acceptable",
  408: "Request Timeout",
  409: "Conflict",
  410: "Gone",
  411: "Length Required",
  412: "Precondition Failed",
  413: "Payload Too Large",
  414: "URI Too Long",
  415: "Unsupported Media Type",
  416: "Range Not Satisfiable",
  422: "Unprocessable Entity",
  423: "Locked",
  424: "Failed Dependency",
  428: "Precondition Required",
  429: "Too Many Requests",
  451: "Unavailable For Legal Reasons",
  500: "Internal Server Error",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
  507: "Insufficient Storage",
} as const;

type Phrases = typeof PHRASES;
type Underscored<Text> = Text extends `${infer First} ${infer Rest}` ? `${First}_${Underscored<Rest>}` : Text;

type Codes = { readonly [Code in keyof Phrases as Underscored<Uppercase<Phrases[Code]>>]: Code };

function codesByName(): Codes {
  const named = Object.entries(PHRASES).map(([code, phrase]) => [
    phrase.toUpperCase().replaceAll(" ", "_"),
    Number(code),
  ]);
  return Object.fromEntries(named);
}

/** Status codes by name: `status.NOT_FOUND` is 404. Marked pure, so that a module which names none is built without. */
export const status: Codes = /* @__PURE__ */ codesByName();

export function statusPhrase(code: number): string {
  return PHRASES[code as keyof Phrases] ?? "Error";
}

/** Whether a response can end with this status. 1xx is left out because it only ever precedes the real answer. */
export function isFinalStatus(code: unknown): code is number {
  return typeof code === "number" && Number.isInteger(code) && code >= 200 && code <= 599;
}
