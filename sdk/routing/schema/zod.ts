/** Imported as a namespace, so that a bundler can drop the parts that a guest does not use. */
import * as z from "zod";

export { z };
