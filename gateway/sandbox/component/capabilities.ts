import { mikHost } from "../../capabilities/host-wit.ts";
import { services } from "../../capabilities/services/wit.ts";
import type { Capability } from "./capability.ts";
import { wasiCli } from "./wasi/cli.ts";
import { wasiClocks } from "./wasi/clocks.ts";
import { wasiConfig } from "./wasi/config.ts";
import { wasiFilesystem } from "./wasi/filesystem.ts";
import { wasiHttp } from "./wasi/http/index.ts";
import { wasiIo } from "./wasi/io/index.ts";
import { wasiLogging } from "./wasi/logging.ts";
import { wasiRandom } from "./wasi/random.ts";
import { wasiSockets } from "./wasi/sockets.ts";

/** Everything that a component may import. */
export const CAPABILITIES: Capability = {
  ...mikHost,
  ...services,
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
