/** Limits on one client, and on all together. They are not settings: only tests change them, before a start. */
export const CLIENT_LIMITS = {
  /** From a request's first byte to the end of its headers. */
  headersMs: 10_000,
  headerCount: 200,
  /** Longer than load balancers keep theirs (Google's: 600 s), so that they never reuse one as it closes. */
  keepAliveMs: 620_000,
  connections: 10_000,
  /** Requests that wait on one connection, behind the one being served. */
  pipelined: 32,
  /** While the gateway waits for a client, this rate must hold over each of the next two periods. */
  minBytesPerSec: 500,
  sendingMs: 10_000,
  /** Longer, since the system's buffers take a response in bursts. */
  readingMs: 60_000,
  /** How long a client may keep the gateway waiting while it holds memory or a slot that others are short of. */
  crowdedMs: 10_000,
  /** For all bodies above `SMALL_BODY_BYTES` together. */
  bufferedBytes: 256 * 1024 * 1024,
  /** How long a client may go on sending a body that was refused, so that it gets to read the refusal. */
  lingerMs: 5000,
  checkEveryMs: 1000,
};

export type ClientLimits = typeof CLIENT_LIMITS;

/** A body up to this size is outside the `BodyBudget`. For speed it is read whole, even for a guest that streams. */
export const SMALL_BODY_BYTES = 64 * 1024;
