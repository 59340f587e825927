import t from "tap";
import { postgres, unlessInstalled } from "../../support/servers.ts";
import { waitSuite } from "./suite.ts";

await t.test("on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) =>
  waitSuite(t, (await postgres(t)).url),
);
