import { equal } from "node:assert";
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { routesComponent } from "../support/fixtures.js";
import { peakExtraMb } from "../support/process.js";
import { printTable, printTarget } from "../support/report.js";
import { project, startMik } from "../support/servers.js";

export const title = "large bodies through a wasi:http component";

const MB = 2 ** 20;
/** The most that `max_body_size_mb` can be. */
const LARGEST_UPLOAD_MB = 2047;

// The default CPU and time limits would end transfers this long.
const config = `[server]
max_body_size_mb = ${LARGEST_UPLOAD_MB}
execution_timeout_secs = 300
[modules.app]
cpu_ms = 300000`;

async function download(url, megabytes) {
  const [response] = await once(request(`${url}/run/app/stream?bytes=${megabytes * MB}`).end(), "response");
  let received = 0;
  for await (const chunk of response) received += chunk.length;
  equal(received, megabytes * MB);
}

async function upload(url, megabytes) {
  const outgoing = request(`${url}/run/app/size`, { method: "POST" });
  const [[response]] = await Promise.all([
    once(outgoing, "response"),
    pipeline(new Array(megabytes).fill(Buffer.alloc(MB)), outgoing),
  ]);
  equal(await text(response), String(megabytes * MB));
}

export default async function () {
  const dir = await project({ "modules/app.wasm": await routesComponent(), "mik.toml": config });
  const rows = [];
  for (const [transfer, megabytes] of [
    [download, 1024],
    [upload, LARGEST_UPLOAD_MB],
  ]) {
    const server = await startMik(dir);
    await transfer(server.url, 1);
    const startedAt = performance.now();
    const extraMb = await peakExtraMb(server, () => transfer(server.url, megabytes));
    const seconds = (performance.now() - startedAt) / 1000;
    rows.push({ transfer: transfer.name, MB: megabytes, "MB/s": megabytes / seconds, "peak extra MB": extraMb });
    await server.stop();
  }
  printTable(rows);
  printTarget("peak extra MB", Math.max(...rows.map((row) => row["peak extra MB"])), { atMost: 100 });
}
