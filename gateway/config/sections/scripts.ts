import { list, name, table, whole } from "../values.ts";
import { accessKeys, limitKeys } from "./guest.ts";

export const scriptTable = table({
  ...limitKeys,
  ...accessKeys,
  max_calls: whole(0).default(100),
  triggers: list(name),
});
