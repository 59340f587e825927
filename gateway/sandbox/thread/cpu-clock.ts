import { existsSync, readFileSync } from "node:fs";

const SCHEDSTAT = "/proc/thread-self/schedstat";
const { threadCpuUsage } = process as { threadCpuUsage?: () => NodeJS.CpuUsage };

function fromNode(usage: () => NodeJS.CpuUsage): number {
  const { user, system } = usage();
  return (user + system) / 1000;
}

function fromLinux(): number {
  return Number.parseInt(readFileSync(SCHEDSTAT, "latin1"), 10) / 1e6;
}

/**
 * Milliseconds that this thread has spent on a core, where the platform tells: Node 22.19 and later, or Linux.
 * Too slow to read for every call.
 */
export const threadCpuMs: (() => number) | undefined = threadCpuUsage
  ? () => fromNode(threadCpuUsage)
  : existsSync(SCHEDSTAT) && fromLinux() > 0
    ? fromLinux
    : undefined;
