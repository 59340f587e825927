/** Reads `multipart/form-data` (RFC 7578). */
import { MalformedBody } from "../http/body.ts";
import { groupPairs } from "../http/headers.ts";
import { readText } from "../http/media.ts";

/** A file from a multipart form. */
export class Upload {
  /** As the sender gave it: never use it as a path. */
  readonly name: string;
  /** As the sender gave it, which proves nothing about the bytes. */
  readonly type: string;
  readonly bytes: Uint8Array;

  constructor(name: string, type: string, bytes: Uint8Array) {
    this.name = name;
    this.type = type;
    this.bytes = bytes;
  }
}

/** A repeated name gives an array. */
export type FormFields = Record<string, string | Upload | (string | Upload)[]>;

const MAX_PARTS = 1000;
const MAX_PART_HEADER_BYTES = 8192;
const [TAB, LF, CR, SPACE, DASH] = [9, 10, 13, 32, 45];
const BLANK_LINE = [CR, LF, CR, LF];

function malformed(fault: string): MalformedBody {
  return new MalformedBody(`The body is not a valid multipart form: ${fault}`);
}

function startsWith(bytes: Uint8Array, wanted: number[], at: number): boolean {
  let matched = 0;
  while (matched < wanted.length && bytes[at + matched] === wanted[matched]) matched++;
  return matched === wanted.length;
}

function indexOf(bytes: Uint8Array, wanted: number[], from: number): number {
  let at = from - 1;
  do at = bytes.indexOf(wanted[0] as number, at + 1);
  while (at >= 0 && !startsWith(bytes, wanted, at));
  return at;
}

/** Browsers keep backslashes and older tools escape quotes with them, so a value ends at a quote before `;`. */
function parametersOf(header: string): Map<string, string> {
  const found = header.matchAll(/;[ \t]*([\w*-]+)[ \t]*=[ \t]*(?:"(.*?)(?:"(?=[ \t]*(?:;|$))|$)|([^;]*))/gs);
  return new Map(
    Array.from(found, ([, name = "", quoted, bare = ""]) => [
      name.toLowerCase(),
      quoted?.replaceAll('\\"', '"') ?? bare.trim(),
    ]),
  );
}

/** The three escapes that browsers and curl use in names. */
function unescapeName(name: string): string {
  return name.replace(/%(?:22|0D|0A)/gi, decodeURIComponent);
}

function fileNameOf(parameters: Map<string, string>): string | undefined {
  const extended = /^utf-8'[^']*'(.*)$/i.exec(parameters.get("filename*") ?? "")?.[1];
  if (extended) return new URLSearchParams(`name=${extended.replace(/[+&]/g, encodeURIComponent)}`).get("name") ?? "";
  const name = parameters.get("filename");
  return name && unescapeName(name);
}

/** A part that has no contents may end with its last header's line, and no blank one (RFC 2046, 5.1.1). */
function findHeaderEnd(part: Uint8Array): number {
  const head = part.subarray(0, MAX_PART_HEADER_BYTES);
  const blankLineAt = indexOf(head, BLANK_LINE, 0);
  if (blankLineAt >= 0) return blankLineAt;
  if (startsWith(head, [CR, LF], part.length - 2)) return part.length - 2;
  throw malformed(`a part's headers do not end within ${MAX_PART_HEADER_BYTES} bytes`);
}

function readPart(part: Uint8Array): [string, string | Upload] | undefined {
  const headerEnd = findHeaderEnd(part);
  const lines = new TextDecoder().decode(part.subarray(0, headerEnd)).split("\r\n");
  const header = (start: string): string | undefined =>
    lines
      .find((line) => line.toLowerCase().startsWith(start))
      ?.slice(start.length)
      .trim();

  const parameters = parametersOf(header("content-disposition:") ?? "");
  const escapedName = parameters.get("name");
  if (escapedName === undefined) throw malformed("a part has no name");
  const name = unescapeName(escapedName);
  const type = header("content-type:");
  const fileName = fileNameOf(parameters);
  const bytes = part.subarray(headerEnd + BLANK_LINE.length);

  // A file input that was left empty.
  if (fileName === "" && bytes.length === 0) return undefined;
  if (fileName !== undefined) return [name, new Upload(fileName, type ?? "application/octet-stream", bytes.slice())];
  const text = readText(bytes, type ?? "text/plain");
  if (text === undefined) throw malformed(`the field ${JSON.stringify(name)} is not text in UTF-8 or its own charset`);
  return [name, text];
}

/** Where a delimiter starts, and where the part after it does: undefined after the closing one. */
interface Delimiter {
  start: number;
  next?: number;
}

/** Undefined when the boundary is not there, or is only the beginning of a longer line. */
function delimiterAt(bytes: Uint8Array, delimiter: number[], start: number): Delimiter | undefined {
  if (!startsWith(bytes, delimiter, start)) return undefined;
  let end = start + delimiter.length;
  if (startsWith(bytes, [DASH, DASH], end)) return { start };
  while (bytes[end] === SPACE || bytes[end] === TAB) end++;
  return startsWith(bytes, [CR, LF], end) ? { start, next: end + 2 } : undefined;
}

function findDelimiter(bytes: Uint8Array, delimiter: number[], from: number): Delimiter {
  for (let at = indexOf(bytes, delimiter, from); at >= 0; at = indexOf(bytes, delimiter, at + 1)) {
    const found = delimiterAt(bytes, delimiter, at);
    if (found) return found;
  }
  throw malformed("it ends before its closing boundary");
}

/** Throws `MalformedBody`. */
export function parseMultipart(bytes: Uint8Array, contentType: string): FormFields {
  const boundary = parametersOf(contentType).get("boundary");
  if (!boundary || boundary.length > 70) throw malformed("its Content-Type needs a boundary of 1 to 70 characters");
  const delimiter = Array.from(`\r\n--${boundary}`, (character) => character.charCodeAt(0));

  const fields: [string, string | Upload][] = [];
  // The first delimiter needs no line break before it.
  let partStart = (delimiterAt(bytes, delimiter.slice(2), 0) ?? findDelimiter(bytes, delimiter, 0)).next;
  for (let count = 1; partStart !== undefined; count++) {
    if (count > MAX_PARTS) throw malformed(`it has more than ${MAX_PARTS} parts`);
    const { start, next } = findDelimiter(bytes, delimiter, partStart);
    const field = readPart(bytes.subarray(partStart, start));
    if (field) fields.push(field);
    partStart = next;
  }
  // Grouping does not look into the values.
  return groupPairs(fields as [string, string][]);
}
