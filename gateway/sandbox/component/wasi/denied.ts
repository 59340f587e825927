/** Files and sockets, which a guest may import and can never use. */
import { fail, type HostInterfaces } from "../scope.ts";

/** Every descriptor stems from a preopened directory. There are none, so no guest ever holds one. */
export const wasiFilesystem: HostInterfaces = {
  "wasi:filesystem/preopens": () => ({ getDirectories: () => [] }),
  "wasi:filesystem/types": () => ({
    Descriptor: class {},
    DirectoryEntryStream: class {},
    filesystemErrorCode: () => undefined,
  }),
};

/** A handle that grants nothing. */
class Network {
  readonly stateless = true;
}

const deny = (): never => fail("access-denied");

/** Language runtimes import sockets whether or not the program uses them. No socket can be made, so none has methods. */
export const wasiSockets: HostInterfaces = {
  "wasi:sockets/network": () => ({ Network, networkErrorCode: () => undefined }),
  "wasi:sockets/instance-network": () => ({ instanceNetwork: () => new Network() }),
  "wasi:sockets/ip-name-lookup": () => ({ ResolveAddressStream: class {}, resolveAddresses: deny }),
  "wasi:sockets/tcp": () => ({ TcpSocket: class {} }),
  "wasi:sockets/tcp-create-socket": () => ({ createTcpSocket: deny }),
  "wasi:sockets/udp": () => ({
    UdpSocket: class {},
    IncomingDatagramStream: class {},
    OutgoingDatagramStream: class {},
  }),
  "wasi:sockets/udp-create-socket": () => ({ createUdpSocket: deny }),
};
