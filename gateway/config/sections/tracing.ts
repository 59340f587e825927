import { flag, table, text, url } from "../values.ts";

export const tracing = table({
  enabled: flag.default(true),
  otlp_endpoint: url("http", "https").optional(),
  service_name: text.default("mik"),
});
