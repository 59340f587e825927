// Preloaded into a gateway, so that it counts and keeps nothing. Spans stay, since the access log is made from them.
import { Metrics } from "#gateway/telemetry/metrics";
import { RecentTraces } from "#gateway/telemetry/recent";

for (const [{ name, prototype }, methods] of [
  [Metrics, ["countRequest", "countCall", "countCpu", "countRefusal"]],
  [RecentTraces, ["add"]],
]) {
  for (const method of methods) {
    if (!prototype[method]) throw new Error(`${name} has no method ${method} to take out`);
    prototype[method] = () => undefined;
  }
}
