import { Writable } from "node:stream";
import { createLog, type Log } from "../telemetry/log.ts";

export function silentLog(): Promise<Log> {
  return createLog(new Writable({ write: (_line, _encoding, done) => done() }));
}
