import type { ConfigDocument } from "../../config/document.ts";
import type { Config } from "../../config/index.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { Invoker } from "../../invoke/invoker.ts";

/** A project, loaded as the gateway would load it. */
export interface Project {
  /** Keys with faults have their defaults. */
  config: Config;
  document: ConfigDocument;
  scripts: Entry[];
  /** The .wasm files that have no TypeScript source beside them. */
  components: Entry[];
  /** Every module, whether it is built yet or not. */
  moduleNames: string[];
  invoker: Invoker;
}
