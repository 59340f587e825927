import { checkAnswer } from "../support/compare.js";
import { routesComponent } from "../support/fixtures.js";
import { peakExtraMb } from "../support/process.js";
import { printTable } from "../support/report.js";
import { project, startMik } from "../support/servers.js";

export const title = "the memory of a request that waits";

/** Long enough for all of them to be asleep at once. */
const SLEEP_MS = 5000;

const script = `import { script, text } from "mik-sdk";
  export default script(async (req) => {
    await new Promise((resolve) => setTimeout(resolve, Number(req.query.ms)));
    return text("awake");
  });`;

export default async function () {
  const dir = await project({ "modules/app.wasm": await routesComponent(), "scripts/sleep.ts": script });
  const rows = [];
  for (const [guest, path, requests] of [
    ["module", "/run/app/sleep", 32],
    ["script", "/script/sleep", 200],
  ]) {
    const server = await startMik(dir);
    const sleep = (ms) => checkAnswer(`${server.url}${path}?ms=${ms}`, { expected: "awake" });
    await sleep(1000);
    const extraMb = await peakExtraMb(server, () =>
      Promise.all(Array.from({ length: requests }, () => sleep(SLEEP_MS))),
    );
    rows.push({ guest, "requests asleep": requests, "extra MB": extraMb, "MB each": extraMb / requests });
    await server.stop();
  }
  printTable(rows);
}
