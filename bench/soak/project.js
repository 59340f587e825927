// What the soak test serves. Each innocent guest repeats its request's mark, and says so if it finds another's.
import { routesComponent } from "../support/fixtures.js";

export const echoScript = (version) => `
  let seen;
  export default async (req, host) => {
    const stale = seen;
    seen = req.body.mark;
    const { body } = await host.call("typed", { method: "POST", body: req.body });
    return { mark: body.mark, stale: stale ?? body.stale, version: ${version} };
  };`;

export async function soakProject() {
  const component = await routesComponent();
  return {
    "mik.toml": `
      [server]
      logging = false
      max_body_size_mb = 1
      [modules.typed]
      tenants = ["*"]
      [modules.hostile]
      cpu_ms = 5
      memory_mb = 16
      circuit_breaker = false
      [scripts.hostile]
      cpu_ms = 5
      memory_mb = 16`,
    "modules/wasi.wasm": component,
    "modules/hostile.wasm": component,
    "modules/typed.ts": `
      import { routes } from "mik-sdk/module";
      let seen;
      export default routes({
        "POST /": (req) => {
          const stale = seen;
          seen = req.body.mark;
          return { status: 200, body: { mark: seen, stale } };
        },
      });`,
    "scripts/echo.js": echoScript(0),
    "scripts/busy.js": `
      export default () => {
        let sum = 0;
        for (let n = 0; n < 100_000; n++) sum += n;
        return { sum };
      };`,
    "scripts/hostile.js": `
      const acts = {
        loop() { for (;;); },
        hog() { for (const kept = []; ; ) kept.push(new Uint8Array(1 << 20).fill(1)); },
        trap() { throw new Error("on purpose"); },
        sleep: () => new Promise(() => {}),
      };
      export default (req) => acts[req.path.slice(1)]();`,
  };
}
