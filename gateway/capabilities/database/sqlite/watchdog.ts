/** A thread of a SQLite process, which ends it even in mid-statement: if its gateway has died, or it grows too large. */
import { workerData as gatewayPid } from "node:worker_threads";

const MAX_RESIDENT_BYTES = 1024 * 1024 * 1024;
const LOOK_EVERY_MS = 250;

function isGatewayAlive(): boolean {
  try {
    return process.ppid === gatewayPid && process.kill(gatewayPid, 0);
  } catch {
    return false;
  }
}

setInterval(() => {
  if (!isGatewayAlive() || process.memoryUsage.rss() > MAX_RESIDENT_BYTES) process.kill(process.pid, "SIGKILL");
}, LOOK_EVERY_MS);
