import t from "tap";
import { waitSuite } from "./suite.ts";

await t.test("embedded", (t) => waitSuite(t));
