// Puts load on a server: with wrk if it is installed, since it leaves more of the machine to the server.
import { join } from "node:path";
import autocannon from "autocannon";
import { folder, isInstalled, run } from "./process.js";

const TIMEOUT_SECS = 10;

export const loadGenerator = isInstalled("wrk") ? "wrk" : "autocannon";

/**
 * Sends GET requests, or POSTs if there is a JSON `body`. Several `urls` must share an origin, and are asked in turn.
 * Only successes count towards `perSecond`.
 */
export async function load({ urls, body, connections, seconds }) {
  const generate = loadGenerator === "wrk" ? withWrk : withAutocannon;
  const { answered, refused, lost, elapsedSecs, p99Ms } = await generate(urls, body, connections, seconds);
  return { perSecond: (answered - refused) / elapsedSecs, failed: refused + lost, p99Ms };
}

/** What `fetch` needs to make the same request as `load`. */
export function requestInit(body) {
  return body ? { method: "POST", headers: { "content-type": "application/json" }, body } : {};
}

function pathOf(url) {
  const { pathname, search } = new URL(url);
  return pathname + search;
}

const POST = `
  wrk.method = "POST"
  wrk.headers["content-type"] = "application/json"
  wrk.body = io.open("body"):read("*a")`;

const IN_TURN = `
  local requests, turn = {}, 0
  function init() for path in io.lines("paths") do table.insert(requests, wrk.format(nil, path)) end end
  function request() turn = turn % #requests + 1; return requests[turn] end`;

const REPORT = `
  function done(summary, latency)
    local errors = summary.errors
    print(string.format('{"answered":%d,"refused":%d,"lost":%d,"elapsedSecs":%f,"p99Ms":%f}',
      summary.requests, errors.status, errors.connect + errors.read + errors.write + errors.timeout,
      summary.duration / 1e6, latency:percentile(99) / 1e3))
  end`;

async function withWrk(urls, body, connections, seconds) {
  const script = [body ? POST : "", urls.length > 1 ? IN_TURN : "", REPORT].join("\n");
  const cwd = folder({ "load.lua": script, body: body ?? "", paths: urls.map(pathOf).join("\n") });
  const flags = ["-t1", `-c${connections}`, `-d${seconds}`, `--timeout=${TIMEOUT_SECS}`, "-s", join(cwd, "load.lua")];
  const { stdout } = await run("wrk", [...flags, urls[0]], { cwd });
  return JSON.parse(stdout.trim().split("\n").at(-1));
}

async function withAutocannon(urls, body, connections, seconds) {
  const requests = urls.map((url) => ({ path: pathOf(url), ...requestInit(body) }));
  const result = await autocannon({ url: urls[0], requests, connections, duration: seconds, timeout: TIMEOUT_SECS });
  return {
    answered: result.requests.total,
    refused: result.non2xx,
    lost: result.errors,
    elapsedSecs: result.duration,
    p99Ms: result.latency.p99,
  };
}
