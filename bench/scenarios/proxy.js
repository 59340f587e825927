import { createRequire } from "node:module";
import { compare, withMoreRounds } from "../support/compare.js";
import { folder, HOST, isInstalled, launch } from "../support/process.js";
import { printTarget } from "../support/report.js";
import { bareNode, mik } from "../support/servers.js";

export const title = "a route to an upstream, beside other proxies";

const BODY = "Hello, world!\n";
const located = (name) => JSON.stringify(createRequire(import.meta.url).resolve(name));

function fastifyProxy(upstream) {
  const source = `require(${located("fastify")})()
    .register(require(${located("@fastify/http-proxy")}), { upstream: "${upstream}", prefix: "/api" })
    .listen({ host: "${HOST}", port: process.argv[2] });`;
  const start = () =>
    launch(folder({ "server.cjs": source }), (port) => [process.execPath, "server.cjs", port], "/api/");
  return { name: "@fastify/http-proxy", start };
}

function nginxProxy(upstream) {
  const settings = (port) => `daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off;
      upstream backend { server ${new URL(upstream).host}; keepalive 64; keepalive_requests 1000000; }
      server {
        listen ${HOST}:${port};
        location /api/ { proxy_pass http://backend/; proxy_http_version 1.1; proxy_set_header Connection ""; }
      }
    }`;
  const commandFor = (port) => [
    "nginx",
    "-p",
    folder({ "nginx.conf": settings(port) }),
    "-e",
    "stderr",
    "-c",
    "nginx.conf",
  ];
  return {
    name: "nginx",
    warms: "quickly",
    start: isInstalled("nginx") ? () => launch(folder({}), commandFor, "/api/") : undefined,
  };
}

export default async function (options) {
  const { url } = await bareNode(BODY).start();
  const gateway = {
    ...mik({ "mik.toml": `upstreams.backend.url = "${url}"\n[[routes]]\npath = "/api/{*rest}"\nupstream = "backend"` }),
    isolates: false,
  };
  const [fastify, nginx] = [fastifyProxy(url), nginxProxy(url)];
  const { ratio } = await compare(
    [gateway, fastify, nginx],
    { path: "/api/hello", expected: BODY },
    withMoreRounds(options),
  );
  printTarget("mik ÷ @fastify/http-proxy", ratio(gateway, fastify), { atLeast: 0.7 });
}
