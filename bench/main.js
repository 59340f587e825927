// Runs the benchmarks. Each file in scenarios/ is one: it exports a `title` and a default function of the options.
import { readdirSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { Argument, Command } from "commander";
import { loadGenerator } from "./support/load.js";
import { stopAll } from "./support/process.js";

const scenarios = new URL("scenarios/", import.meta.url);
const all = readdirSync(scenarios).map((file) => file.replace(/\.js$/, ""));

const program = new Command("npm run bench --")
  .addArgument(new Argument("[scenario...]", "what to run; all by default").choices(all))
  .option("--short", "fewer rounds, for a quick look")
  .option("--component <file>", "a wasi:http component, in place of the built-in one")
  .option("--path <path>", "what to ask that component for", "/")
  .parse();
const { short, component, path } = program.opts();
const timing = { rounds: short ? 3 : 5, seconds: 1, warmUpSeconds: 8 };
const options = { component, path, ...timing };
const byDefault = component ? ["component"] : all;

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}, ${loadGenerator}`);
for (const name of program.args.length > 0 ? program.args : byDefault) {
  const scenario = await import(new URL(`${name}.js`, scenarios));
  console.log(`\n## ${name}: ${scenario.title}\n`);
  try {
    await scenario.default(options);
  } catch (error) {
    console.error(error);
    process.exitCode = 1;
  } finally {
    await stopAll();
  }
}
