import type { CapabilityTable } from "../channel.ts";
import { channelInterface } from "./channel.ts";
import type { HostInterfaces } from "./scope.ts";
import { wasiCli, wasiConfig, wasiLogging } from "./wasi/cli.ts";
import { wasiClocks } from "./wasi/clocks.ts";
import { wasiFilesystem, wasiSockets } from "./wasi/denied.ts";
import { wasiHttp } from "./wasi/http/index.ts";
import { wasiIo } from "./wasi/io.ts";
import { wasiRandom } from "./wasi/random.ts";

const WASI: HostInterfaces = {
  ...wasiCli,
  ...wasiClocks,
  ...wasiConfig,
  ...wasiFilesystem,
  ...wasiHttp,
  ...wasiIo,
  ...wasiLogging,
  ...wasiRandom,
  ...wasiSockets,
};

/** Everything that a component may import. */
export function hostInterfaces(capabilities: CapabilityTable): HostInterfaces {
  const typed = Array.from(capabilities.values(), ({ interfaces }) => interfaces);
  return Object.assign({ "mik:host/channel": channelInterface(capabilities) }, ...typed, WASI);
}
