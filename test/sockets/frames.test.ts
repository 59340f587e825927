import t from "tap";
import { Receiver, Sender } from "ws";
import { closeFrame, FrameFollower } from "#gateway/sockets/frames";

const frame = (size, options) =>
  Buffer.concat(Sender.frame(Buffer.alloc(size, 0x88), { fin: true, opcode: 2, mask: false, ...options }));

t.test("boundaries are found for every form of length, however the bytes are split", async (t) => {
  const frames = [0, 1, 125, 126, 65_535, 65_536].flatMap((size) => [frame(size), frame(size, { mask: true })]);
  const stream = Buffer.concat(frames);
  let sum = 0;
  const ends = frames.map(({ length }) => (sum += length));
  for (const step of [1, 3, 1000, stream.length]) {
    const follower = new FrameFollower();
    const found = [];
    for (let at = 0; at < stream.length; ) {
      at += follower.isAtBoundary
        ? follower.follow(stream.subarray(at, at + 1), false)
        : follower.follow(stream.subarray(at, at + step), true);
      if (follower.isAtBoundary) found.push(at);
    }
    t.strictSame(found, ends, `in steps of ${step}`);
    t.has(follower, { messages: frames.length, hasClosed: false });
  }
});

t.test("fragments are one message, and control frames none", async (t) => {
  const follower = new FrameFollower();
  const stream = Buffer.concat([frame(5, { fin: false }), frame(2, { opcode: 9 }), frame(5, { opcode: 0 })]);
  t.equal(follower.follow(stream, false), stream.length);
  t.has(follower, { messages: 1, hasClosed: false });
  t.equal(follower.follow(stream, true), 0, "it stops at once at a boundary");
  follower.follow(frame(0, { opcode: 8 }), false);
  t.has(follower, { messages: 1, hasClosed: true });
});

t.test("a client and a server each read their close frame", async (t) => {
  for (const isServer of [false, true]) {
    const read = await new Promise((resolve, reject) => {
      const receiver = new Receiver({ isServer }).on("error", reject);
      receiver.on("conclude", (code, reason) => resolve([code, `${reason}`]));
      receiver.write(closeFrame({ code: 1008, reason: "Adiós" }, isServer));
    });
    t.strictSame(read, [1008, "Adiós"]);
  }
});
