import { compare, withMoreRounds } from "../support/compare.js";
import { HELLO, helloComponent } from "../support/fixtures.js";
import { printTarget } from "../support/report.js";
import { mik, workerd } from "../support/servers.js";

export const title = "a script that calls two modules, one after the other";

const greeting = JSON.stringify(HELLO);

const typeScriptModule = `import { routes, text } from "mik-sdk/module";
  export default routes({ "GET /": () => text(${greeting}) });`;

const scriptCalling = (kind) => `import { ok, script } from "mik-sdk";
  export default script(async (_, host) => {
    const first = await host.call("${kind}-a");
    const second = await host.call("${kind}-b");
    return ok({ first: first.body, second: second.body });
  });`;

const service = `export default { fetch: () => new Response(${greeting}) };`;

const worker = `export default {
  async fetch(_, env) {
    const first = await (await env.a.fetch("http://a/")).text();
    const second = await (await env.b.fetch("http://b/")).text();
    return Response.json({ first, second });
  },
};`;

export default async function (options) {
  const gateway = mik({
    "modules/wasi-a.wasm": await helloComponent(),
    "modules/wasi-b.wasm": await helloComponent(),
    "modules/typescript-a.ts": typeScriptModule,
    "modules/typescript-b.ts": typeScriptModule,
    "scripts/wasi.ts": scriptCalling("wasi"),
    "scripts/typescript.ts": scriptCalling("typescript"),
  });
  const wasi = { ...gateway, name: "mik, wasi:http modules", path: "/script/wasi" };
  const typeScript = { ...gateway, name: "mik, TypeScript modules", path: "/script/typescript" };
  const peer = workerd({ front: worker, a: service, b: service });

  const { ratio } = await compare(
    [wasi, typeScript, peer],
    { expected: { first: HELLO, second: HELLO } },
    withMoreRounds(options),
  );
  printTarget("times workerd, with wasi:http modules", ratio(wasi, peer), { atLeast: 1 });
  printTarget("times workerd, with TypeScript modules", ratio(typeScript, peer), { atLeast: 1 });
}
