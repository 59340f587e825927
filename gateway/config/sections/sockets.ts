/** `[sockets]`. */
import { SOCKET_DEFAULTS } from "../../../sdk/capabilities/sockets.ts";
import { rate, table, whole } from "../values.ts";

export const sockets = table({
  max_connections: whole(0).default(20_000),
  max_message_kb: whole(1, 16_384).default(SOCKET_DEFAULTS.max_message_kb),
  message_rate: rate.prefault("1000/s"),
  max_state_kb: whole(1, 1024).default(SOCKET_DEFAULTS.max_state_kb),
  max_channels: whole(0, 10_000).default(SOCKET_DEFAULTS.max_channels),
  max_buffered_kb: whole(1, 262_144).default(8192),
  ping_ms: whole(10, 3_600_000).default(15_000),
});
