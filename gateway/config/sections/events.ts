import { list, name, table } from "../values.ts";

export const eventTable = table({
  scripts: list(name),
  triggers: list(name),
});
