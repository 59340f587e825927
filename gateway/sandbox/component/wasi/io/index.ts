import type { HostInterfaces } from "../../scope.ts";
import { IoError } from "./error.ts";
import { InputStream } from "./input-stream.ts";
import { OutputStream } from "./output-stream.ts";
import { Pollable } from "./poll.ts";

export const wasiIo: HostInterfaces = {
  "wasi:io/error": () => ({ Error: IoError }),
  "wasi:io/poll": (scope) => ({ Pollable, poll: (list: Pollable[]) => Pollable.poll(scope, list) }),
  "wasi:io/streams": () => ({ InputStream, OutputStream }),
};
