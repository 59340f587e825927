const UNSAFE = /[^\x21-\x7e]+/g;

/** Percent-encodes spaces, control characters and what is not ASCII. Existing escapes stay as they are. */
export function escapeUrl(url: string): string {
  return url.replace(UNSAFE, (part) => encodeURI(part));
}
