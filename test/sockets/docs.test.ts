import { readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { runExamples } from "../support/examples.ts";
import { ROOT, serve } from "../support/gateway.ts";
import { nginx, unlessInstalled } from "../support/servers.ts";
import { connect, listen, PUPPET } from "./support.ts";

t.test("the page's examples compile, pass and answer as shown", async (t) => {
  await runExamples(t, "docs/sockets.md");
});

t.test("its settings for nginx let both kinds of socket through", { skip: unlessInstalled("nginx") }, async (t) => {
  const [map, ...headers] = /```nginx\n(.*?)```/s
    .exec(readFileSync(join(ROOT, "docs/sockets.md"), "utf8"))[1]
    .split("\n");
  const gateway = await serve(t, { "scripts/puppet.ts": PUPPET });
  const location = `proxy_pass ${gateway.url}; proxy_http_version 1.1; ${headers.join(" ")}`;
  const proxy = await nginx(t, (port) => `${map}\nserver { listen 127.0.0.1:${port}; location / { ${location} } }`);
  const stream = await listen(t, proxy, "/script/puppet?room=a");
  (await connect(t, proxy, "/script/puppet")).send({ publish: "a", data: "through" });
  t.equal(await stream.next(), "data: through");
});
