/** A route's `host` and `path`, and the templates that their placeholders fill. */
import { domainToASCII } from "node:url";
import { parseKey, RouteError, type Segment } from "../../../sdk/routing/pattern.ts";

export type { Segment };

const PLACEHOLDER = /\{\*?([A-Za-z_][\w-]*)\}/g;
const LABEL = /^[a-z\d_-]{1,63}$/;
const IPV6 = /^\[[\da-f:.]{2,45}\]$/;
const MAX_SEGMENTS = 32;

/** Bytes that a path or a query cannot hold as they are. */
const UNSENDABLE = /[^!#-;=?-[\]-_a-z|~]+/g;

/** The labels of a request's `Host`, whatever its case, port or last dot. None for one that is no host. */
export function hostLabels(header: string | undefined): string[] {
  const name = header?.toLowerCase().replace(/\.?(:\d*)?$/, "") ?? "";
  if (IPV6.test(name)) return [name];
  const labels = name.split(".");
  return labels.length <= MAX_SEGMENTS && labels.every((label) => LABEL.test(label)) ? labels : [];
}

/** Gives what is wrong with it as text, which completes a sentence that starts with the key. */
export function parseHost(written: string): Segment[] | string {
  if (IPV6.test(written.toLowerCase())) return [{ kind: "static", text: written.toLowerCase() }];
  if (/[:/]/.test(written)) return "must be a name alone, with no scheme, port or path";
  const labels = written.replace(/\.$/, "").split(".");
  const segments = labels.map((label): Segment => {
    const name = /^\{([A-Za-z_][\w-]*)\}$/.exec(label)?.[1];
    if (name && name !== "__proto__") return { kind: "param", text: name };
    return { kind: "static", text: /[^ -~]/.test(label) ? domainToASCII(label) : label.toLowerCase() };
  });
  const isSound =
    segments.length <= MAX_SEGMENTS && segments.every(({ kind, text }) => kind === "param" || LABEL.test(text));
  return isSound
    ? segments
    : 'must be a host, in which each placeholder is a whole label, as in "{tenant}.example.com"';
}

/** One list of segments for each of the paths that `|` separates. A fault is given as by `parseHost`. */
export function parsePath(written: string): Segment[][] | string {
  try {
    const paths = parseKey(`GET ${written}`).map(({ segments }) => segments);
    if (paths.some(({ length }) => length > MAX_SEGMENTS)) return `may have ${MAX_SEGMENTS} segments`;
    if (/%[\da-f]{2}/i.test(written)) return "is matched once it is decoded, so write characters and not % escapes";
    return hasDotSegment(written) ? 'must have no "." or ".." segment' : paths;
  } catch (thrown) {
    if (!(thrown instanceof RouteError)) throw thrown;
    return thrown.message.slice(thrown.routeKey.length + 3);
  }
}

/**
 * Whether some server would read a segment as `.` or `..`. Servers differ: they decode once or twice, take `\` for `/`,
 * or cut a segment at `;`.
 */
export function hasDotSegment(path: string): boolean {
  const plain = path.includes("%")
    ? path.replace(/%(?:25)*(2e|2f|5c|3b)/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
    : path;
  return /[/\\]\.\.?(?:$|[/\\;#])/.test(plain);
}

export function placeholdersOf(segments: Segment[]): string[] {
  return segments.filter(({ kind }) => kind !== "static").map(({ text }) => text);
}

export function formatPattern(segments: Segment[], separator: string): string {
  return segments
    .map(({ kind, text }) => (kind === "static" ? text : `{${kind === "rest" ? "*" : ""}${text}}`))
    .join(separator);
}

/** Text with placeholders, such as `/v1/{rest}`. */
export class Template {
  /** Text, encoded for a URL, and between each two of them a placeholder's name. */
  readonly pieces: string[];

  constructor(written: string) {
    const encode = (text: string): string => text.toWellFormed().replace(UNSENDABLE, encodeURIComponent);
    this.pieces = written.split(PLACEHOLDER).map((piece, at) => (at % 2 ? piece : encode(piece)));
  }

  get names(): string[] {
    return this.pieces.filter((_, at) => at % 2);
  }

  /** `values` are as they stood in the request's path. In a query, they cannot add a field. */
  fill(values: Record<string, string>): string {
    let text = this.pieces[0] as string;
    for (let at = 1; at < this.pieces.length; at += 2) {
      const value = values[this.pieces[at] as string] as string;
      text += (text.includes("?") ? value.replace(/[&=+;]/g, encodeURIComponent) : value) + this.pieces[at + 1];
    }
    return text;
  }
}
