import { connect } from "node:net";
import { buildModule } from "./modules.ts";

/** A module that does what its path says, and logs when it starts to. `version` tells builds apart. */
export function probeModule(version = 1) {
  return buildModule(`
    import { routes, ok } from "mik-sdk/module";

    const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    let count = 0;

    export default routes({
      "GET /": () => ok({ version: ${version} }),
      "GET /count": () => ok({ count: ++count }),
      "GET /headers": (req) => ok(req.headers),
      "POST /size": (req) => ok({ size: req.bytes().length }),
      "GET /status/{code}": (req) => ({ status: Number(req.params.code), headers: {}, body: {} }),
      "GET /sleep/{ms}/{code}": async (req, ctx) => {
        ctx.log.info("asleep");
        await sleep(Number(req.params.ms));
        return { status: Number(req.params.code), headers: {}, body: { version: ${version} } };
      },
      "GET /loop": (req, ctx) => {
        ctx.log.info("looping");
        for (;;) {}
      },
    });
  `);
}

/** A script that makes the calls listed in its body, all at once, and gives each one's status or code. */
export const FAN_OUT = `
  export default (req, host) =>
    Promise.all(req.body.map(([name, options]) => host.call(name, options).then((r) => r.status, (e) => e.code)));
`;

export function postJson(body) {
  return { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
}

/** The status of a request, or the `code` of the gateway's problem document. */
export async function outcome(pending) {
  const response = await pending;
  const text = await response.text();
  const isProblem = response.headers.get("content-type") === "application/problem+json";
  return (isProblem && JSON.parse(text).code) || response.status;
}

/** How many times a guest has logged `message`. */
export function timesLogged(gateway, name, message) {
  return gateway.logs.filter((line) => (line.module ?? line.script) === name && line.msg === message).length;
}

/** A connection for requests that no HTTP client would send. `closed` gives everything that came back. */
export function rawConnection(gateway) {
  const { hostname, port } = new URL(gateway.url);
  const socket = connect(Number(port), hostname);
  const connection = { socket, received: "", closed: undefined };
  socket.setEncoding("latin1").on("data", (text) => {
    connection.received += text;
  });
  connection.closed = new Promise((resolve) => {
    socket.on("error", () => resolve(connection.received)).on("close", () => resolve(connection.received));
  });
  return connection;
}

export function rawRequest(gateway, text) {
  const { socket, closed } = rawConnection(gateway);
  socket.write(text);
  return closed;
}
