import { list, name, table } from "../values.ts";
import { accessKeys, limitKeys } from "./guest.ts";

export const scriptTable = table({
  ...limitKeys,
  ...accessKeys,
  triggers: list(name),
});
