/** Bodies that cross between a guest and the host in parts. Each part is a question, so the slower side sets the pace. */
import { copyOf, isBinary, joinBytes, type Payload, toBytes } from "../http/body.ts";
import type { Channel, Message, Port } from "../runtime/channel.ts";
import type { Eventually } from "../runtime/eventually.ts";
import { bytesOf } from "../web/webidl.ts";

export const MAX_PART_BYTES = 1024 * 1024;

/** The host numbers the bodies that it sends, with even numbers, and the guest its own, with odd ones. */
export type StreamQuestion = {
  stream: number;
} /** Answered once `minBytes` have arrived or the body has ended. The answer's value says whether it has. */ & (
  | { verb: "read"; minBytes: number }
  | { verb: "close" }
  /** Answered once there is room for more. */
  | { verb: "write" }
  | { verb: "end" | "abort" }
  /** Answered once nothing more may be written. The answer's value is false if that is because the reader has gone. */
  | { verb: "watch" }
  /** Has the host write the whole of one of its own bodies, and then end this one. Answered as `watch` is. */
  | { verb: "splice"; from: number }
);

export interface Part {
  bytes: Uint8Array;
  isLast: boolean;
}

/** A body that breaks off rejects with an error of the capability that gave it. */
export function readPart(
  channel: Channel,
  { toError }: Pick<Port, "toError">,
  stream: number,
  minBytes: number,
): Promise<Part> {
  return channel.ask(
    { name: "streams", toError },
    () => ({ value: { verb: "read", stream, minBytes } satisfies StreamQuestion, body: "" }),
    ({ value, body }: Message<boolean>) => ({ bytes: toBytes(body), isLast: value }),
  );
}

export function closeStream(channel: Channel, stream: number): void {
  channel.now("streams", { verb: "close", stream } satisfies StreamQuestion);
}

/** A body that is still with the host. */
export interface HostBody {
  /** Gives its number, for the host to pass it on. Absent unless it is still arriving there. */
  takeStream?(): number | undefined;
  /** The most that may be read whole. */
  maxBytes: number;
  read(minBytes: number): Eventually<Part>;
  close(): void;
}

/** As much of an `AbortSignal` as is needed here. */
export interface Signal {
  readonly aborted: boolean;
  readonly reason: unknown;
  addEventListener(type: "abort", listener: () => void): void;
  removeEventListener(type: "abort", listener: () => void): void;
}

const PORT: Port = { name: "streams", toError: ({ detail }) => new TypeError(`The body broke off: ${detail}`) };

export function hostBody(channel: Channel, stream: number, maxBytes: number, signal?: Signal): HostBody {
  const close = (): void => closeStream(channel, stream);
  signal?.addEventListener("abort", close);
  const { job } = channel;
  async function read(minBytes: number): Promise<Part> {
    if (job !== channel.job) throw new TypeError("The body was begun outside this request");
    try {
      const part = await readPart(channel, PORT, stream, minBytes);
      if (part.isLast) signal?.removeEventListener("abort", close);
      if (!signal?.aborted) return part;
    } catch (thrown) {
      if (!signal?.aborted) throw thrown;
    }
    throw signal.reason;
  }
  return { takeStream: () => stream, maxBytes, read, close };
}

/** A stream with this method gives up the number of the body that it stands for, if that is still arriving and nothing has read it. */
export const UNREAD_HOST_BODY: unique symbol = Symbol();

export type Chunks = AsyncIterable<unknown> & {
  getReader?(): { read(): Promise<IteratorResult<unknown>>; cancel(reason: unknown): Promise<void> };
  [UNREAD_HOST_BODY]?(): number | undefined;
};

/** While a write is under way, the next is gathered up to this size. */
const BATCH_BYTES = 64 * 1024;
/** How long a source has to clean up once its reader has gone. */
const CLEAN_UP_MS = 1000;

let lastStream = -1;

/** The number under which a response or a request announces a body, which `sendBody` then sends. */
export function newStream(): number {
  lastStream += 2;
  return lastStream;
}

export function toChunk(chunk: unknown): Payload {
  if (typeof chunk === "string") return chunk;
  if (!isBinary(chunk))
    throw new TypeError(`A body's chunks must be text or bytes, not ${chunk === null ? chunk : typeof chunk}`);
  return bytesOf(chunk);
}

function join(chunks: Payload[]): Payload {
  if (chunks.length === 1) return chunks[0] as Payload;
  return chunks.every((chunk) => typeof chunk === "string") ? chunks.join("") : joinBytes(chunks.map(toBytes));
}

/** A stream's reader can be cancelled in the middle of a read, and an iterator cannot. */
function iterate(source: Chunks): { next(): Promise<IteratorResult<unknown>>; cancel(reason: unknown): unknown } {
  const reader = source.getReader?.();
  if (reader) return { next: () => reader.read(), cancel: (reason) => reader.cancel(reason) };
  const iterator = source[Symbol.asyncIterator]();
  return { next: () => iterator.next(), cancel: () => iterator.return?.() };
}

/** Cancels `source` if the reader goes first. What it throws before then cuts the body, and is the rejection. */
export async function sendBody(channel: Channel, stream: number, source: Chunks, onGone?: () => void): Promise<void> {
  function ask(verb: StreamQuestion["verb"], body: Payload = "", from?: number): Promise<boolean> {
    const encode = (): Message => ({ value: { verb, stream, from }, body });
    return channel.ask(PORT, encode, ({ value }: Message<boolean>) => value);
  }
  const unread = source[UNREAD_HOST_BODY]?.();
  if (unread !== undefined) return (await ask("splice", "", unread)) ? undefined : onGone?.();

  let chunks: ReturnType<typeof iterate> | undefined;
  let isWanted = true;
  let batch: Payload[] = [];
  let batchSize = 0;
  let writing: Promise<void> | undefined;

  async function write(): Promise<void> {
    while (batch.length > 0) {
      const body = join(batch);
      [batch, batchSize] = [[], 0];
      if (typeof body === "string") await ask("write", body);
      else
        for (let at = 0; at < body.length; at += MAX_PART_BYTES)
          await ask("write", body.subarray(at, at + MAX_PART_BYTES));
    }
    writing = undefined;
  }

  async function pump(): Promise<void> {
    try {
      chunks = iterate(source);
      for (let step = await chunks.next(); isWanted && !step.done; step = await chunks.next()) {
        const chunk = toChunk(step.value);
        if (chunk.length === 0) continue;
        // The source may fill the same bytes again while they wait. A chunk of several parts is waited for, not copied.
        const hasParts = chunk.length > MAX_PART_BYTES;
        batch.push(writing && !hasParts ? copyOf(chunk) : chunk);
        batchSize += chunk.length;
        writing ??= write();
        if (hasParts || batchSize >= BATCH_BYTES) await writing;
      }
      await writing;
    } catch (thrown) {
      await writing?.catch(() => undefined);
      await ask("abort");
      throw thrown;
    }
    await ask("end");
  }

  async function stopIfGone(): Promise<void> {
    if (await ask("watch")) return pumping;
    isWanted = false;
    onGone?.();
    const cancelling = chunks?.cancel(new DOMException("The reader of the body has gone", "AbortError"));
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, CLEAN_UP_MS);
      Promise.allSettled([cancelling]).then(() => resolve(clearTimeout(timer)));
    });
  }

  const pumping = pump();
  // What the source throws because it was cancelled is no failure.
  pumping.catch(() => undefined);
  return stopIfGone();
}
