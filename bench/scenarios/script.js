import { compare, withMoreRounds } from "../support/compare.js";
import { HELLO, rustComponent } from "../support/fixtures.js";
import { printTarget } from "../support/report.js";
import { mik, workerd } from "../support/servers.js";

export const title = "a script that makes two calls";

const greeting = JSON.stringify(HELLO);

const typeScriptModule = `import { routes, text } from "mik-sdk/module";
  export default routes({ "GET /": () => text(${greeting}) });`;
const calledScript = `import { script, text } from "mik-sdk"; export default script(() => text(${greeting}));`;
const service = `export default { fetch: () => new Response(${greeting}) };`;

const inTurn = (call) => `const first = await ${call("a")}; const second = await ${call("b")};`;
const together = (call) => `const [first, second] = await Promise.all([${call("a")}, ${call("b")}]);`;

const scriptCalling = (callee, order, path = "/") => `import { ok, script } from "mik-sdk";
  export default script(async (_, host) => {
    ${order((which) => `host.call("${callee}-${which}", { path: ${JSON.stringify(path)} })`)}
    return ok({ first: first.body, second: second.body });
  });`;

function workerCalling(name, order) {
  const front = `export default {
    async fetch(_, env) {
      ${order((which) => `env.${which}.fetch("http://${which}/").then((response) => response.text())`)}
      return Response.json({ first, second });
    },
  };`;
  return { ...workerd({ front, a: service, b: service }), name: `workerd, ${name}` };
}

export default async function (options) {
  const rust = rustComponent(options);
  const gateway = mik({
    ...(rust && { "modules/rust-a.wasm": rust.wasm, "modules/rust-b.wasm": rust.wasm }),
    "modules/typescript-a.ts": typeScriptModule,
    "modules/typescript-b.ts": typeScriptModule,
    "scripts/greet-a.ts": calledScript,
    "scripts/greet-b.ts": calledScript,
    "scripts/rust.ts": scriptCalling("rust", inTurn, rust?.path),
    "scripts/rust-together.ts": scriptCalling("rust", together, rust?.path),
    "scripts/scripts.ts": scriptCalling("script:greet", inTurn),
    "scripts/typescript.ts": scriptCalling("typescript", inTurn),
  });
  const ours = (name, script) => ({ ...gateway, name: `mik, ${name}`, path: `/script/${script}`, warms: "slowly" });
  // Another's component has an answer of its own.
  const ofRust = (...named) => ({ ...ours(...named), ...(options.component && { expected: undefined }) });
  const peers = [workerCalling("in turn", inTurn), workerCalling("Promise.all", together)];
  const rows = [
    rust && [ofRust("Rust in turn", "rust"), peers[0], 1],
    rust && [ofRust("Rust under Promise.all", "rust-together"), peers[1], 1],
    [ours("scripts", "scripts"), peers[0], 0.8],
    [ours("TypeScript modules", "typescript"), peers[0], 0.5],
  ].filter(Boolean);

  const contenders = [...rows.map(([contender]) => contender), ...peers];
  const { ratio } = await compare(contenders, { expected: { first: HELLO, second: HELLO } }, withMoreRounds(options));
  for (const [contender, peer, atLeast] of rows) {
    printTarget(`${contender.name} ÷ ${peer.name}`, ratio(contender, peer), { atLeast });
  }
}
