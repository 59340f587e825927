import t from "tap";
import { Lane } from "#gateway/sandbox/pool/lane";
import { ThreadSet } from "#gateway/sandbox/pool/thread-set";

const idle = () => ({ open: true, jobs: 0, backlogMs: 0 });
const busy = () => ({ open: true, jobs: 1, backlogMs: 1 });

/** Of eight threads a module may hold six. This one holds five, and has sent `pending` jobs more. */
function oneShortOfItsShare(pending, openThreads) {
  const lane = Object.assign(new Lane(1, 0), { held: 5, starting: 5 + pending });
  const threadSet = new ThreadSet({ maxThreads: 8 }, {});
  const held = Array.from({ length: 5 }, () => ({ open: false, jobs: 1, hold: { by: "waiting", lane } }));
  threadSet.threads.push(...held, ...openThreads);
  return threadSet.threadFor(lane);
}

t.test("a job that is about to hold a thread counts towards the share, whichever thread was ready first", async (t) => {
  t.equal(oneShortOfItsShare(1, [idle(), idle(), busy()]), undefined);
  t.equal(oneShortOfItsShare(1, [busy(), idle(), idle()]), undefined);
});

t.test("other lanes' jobs do not", async (t) => {
  const next = idle();
  t.equal(oneShortOfItsShare(0, [busy(), next, busy()]), next);
});

t.test("an idle thread stays while a service owes it an answer for a job that has moved", async (t) => {
  const unused = (open) => ({ ...idle(), ready: true, lastUsedAt: 0, openQuestions: Int32Array.of(open), stop() {} });
  const threads = [0, 0, 1, 0].map(unused);
  const threadSet = new ThreadSet({ maxThreads: 8 }, {});
  threadSet.threads.push(...threads);
  threadSet.settle();
  t.strictSame(threadSet.threads, threads.slice(0, 3));
});
