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
