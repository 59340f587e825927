// The processor time of a server's threads, which only Linux tells.
import { existsSync, readdirSync, readFileSync } from "node:fs";

/** Undefined for what has ended meanwhile. */
function read(path) {
  try {
    return readFileSync(path, "latin1");
  } catch (error) {
    if (error.code !== "ENOENT" && error.code !== "ESRCH") throw error;
  }
}

/** Microseconds by thread id, for a process and its descendants. */
function threadTimes(pid) {
  const tasks = `/proc/${pid}/task`;
  return (existsSync(tasks) ? readdirSync(tasks) : []).flatMap((id) => {
    const children = read(`${tasks}/${id}/children`)?.match(/\d+/g) ?? [];
    const microseconds = Number.parseInt(read(`${tasks}/${id}/schedstat`) ?? "0", 10) / 1000;
    return [[Number(id), microseconds], ...children.flatMap(threadTimes)];
  });
}

/** The result gives the time spent since, for each of `requests`: by all threads, and by the process's first. */
export function startCpuClock(pid) {
  const before = new Map(threadTimes(pid));
  return (requests) => {
    const spent = new Map(threadTimes(pid).map(([id, time]) => [id, (time - (before.get(id) ?? 0)) / requests]));
    return { cpuUs: [...spent.values()].reduce((total, time) => total + time, 0), firstThreadUs: spent.get(pid) ?? 0 };
  };
}
