import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { getQuickJS } from "quickjs-emscripten";
import { platform } from "#gateway/capabilities/web/platform";

const entry = `
  import { installGlobals } from "./index.js";
  import { createLog } from "../capabilities/log.js";
  const toHost = (value) => (value instanceof Uint8Array ? [...value] : value);
  const platform = new Proxy({}, {
    get: (_, name) => (...args) => {
      const answer = JSON.parse(callHost(JSON.stringify([name, ...args.map(toHost)])));
      return Array.isArray(answer) ? new Uint8Array(answer) : answer;
    },
  });
  globalThis.records = [];
  const write = (record) => records.push(record);
  globalThis.installed = { ...installGlobals(platform, write), log: createLog(write) };
`;

const resolveDir = fileURLToPath(new URL(".", import.meta.resolve("#sdk/web/index")));
const bundle = await build({ stdin: { contents: entry, resolveDir }, bundle: true, minify: true, write: false });
const quickjs = await getQuickJS();

/** A real QuickJS context with the globals installed. `before` runs first. */
export function createGuest(before = "") {
  const context = quickjs.newContext();
  const hostCalls = [];
  const callHost = context.newFunction("callHost", (question) => {
    const [name, ...args] = JSON.parse(context.getString(question));
    hostCalls.push(name);
    const answer = platform[name](
      ...args.map((arg) => (Array.isArray(arg) ? new Uint8Array(arg) : (arg ?? undefined))),
    );
    return context.newString(JSON.stringify(answer instanceof Uint8Array ? [...answer] : (answer ?? null)));
  });
  context.setProp(context.global, "callHost", callHost);

  function evaluate(source) {
    const result = context.unwrapResult(context.evalCode(`JSON.stringify([${source}])`));
    context.runtime.executePendingJobs().unwrap();
    return JSON.parse(result.consume(context.getString))[0];
  }

  evaluate(`(() => { ${before}; ${bundle.outputFiles[0].text} })()`);
  return {
    hostCalls,
    /** Runs statements, and gives what they return, through JSON. */
    run: (statements) => evaluate(`(() => { ${statements} })()`),
    /** What one function gives in the guest and in Node: its value through JSON, or the name of its error. */
    compare(source, ...args) {
      const call = `(() => {
        try { return { value: (${source})(...${JSON.stringify(args)}) }; } catch (error) { return { threw: error.name }; }
      })()`;
      return [evaluate(call), JSON.parse(JSON.stringify(new Function(`"use strict"; return ${call}`)()))];
    },
  };
}
