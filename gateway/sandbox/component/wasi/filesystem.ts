import type { HostInterfaces } from "../scope.ts";

/** Every descriptor stems from a preopened directory. There are none, so no guest ever holds one. */
export const wasiFilesystem: HostInterfaces = {
  "wasi:filesystem/preopens": () => ({ getDirectories: () => [] }),
  "wasi:filesystem/types": () => ({
    Descriptor: class {},
    DirectoryEntryStream: class {},
    filesystemErrorCode: () => undefined,
  }),
};
