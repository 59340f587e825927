/** Runs before each test file, after tap's own loaders. `.taprc` names it. */
import { register } from "node:module";
import processOnSpawn from "process-on-spawn";

if (!process.features.typescript) register("./strip-types.js", import.meta.url);

// For coverage, which is off, tap would put its loader into every process that a test or the gateway starts, even one
// with an empty NODE_OPTIONS. Without it they start as they do for users, and much sooner.
processOnSpawn.removeAllListeners();
