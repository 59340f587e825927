import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { until } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";

export const TOKEN = "an-admin-token-for-tests";

export const relayModule = () => buildModule(readFileSync(new URL("fixtures/relay.ts", import.meta.url), "utf8"));

/** A script's source. `see(what)` in `body` tells the witness, and gives the number of that sighting. */
export const scriptOf = (body) => `import { error, guard, script, ui } from "mik-sdk";
  export default script(async (req, host) => {
    const see = async (what, more) => {
      const seen = await host.call("relay", { method: "POST", path: "/see", body: { what, ...more } });
      if (seen.status !== 200) throw new Error("the witness refused " + what);
      return seen.body;
    };
    ${body}
  });`;

/** The world outside the gateway: it records what scripts did, and can hold or refuse them. */
export async function startWitness(t) {
  const sightings = [];
  const held = new Map();
  const refusals = new Map();
  const server = createServer((request, response) => {
    json(request).then(
      async (sighting) => {
        const number = sightings.push(sighting);
        server.emit("sighting");
        await held.get(sighting.what);
        const left = refusals.get(sighting.what) ?? 0;
        refusals.set(sighting.what, left - 1);
        response.writeHead(left > 0 ? 409 : 200).end(String(number));
      },
      () => response.destroy(),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  const of = (what) => sightings.filter((sighting) => sighting.what === what);
  return {
    sightings,
    of,
    count: (what) => of(what).length,
    seen: (what, times = 1) => until(() => of(what).length >= times),
    /** Resolves in the very turn in which there are `total` sightings or more, and the last fits `pattern`. */
    async reaches(total, pattern = /./) {
      while (sightings.length < total || !pattern.test(sightings.at(-1).what)) await once(server, "sighting");
    },
    refuse: (what, times) => refusals.set(what, times),
    /** Gives the function that lets it go on. */
    hold(what) {
      let release;
      held.set(
        what,
        new Promise((resolve) => {
          release = resolve;
        }),
      );
      return release;
    },
    /** As `scriptOf`, for a script that has `grant` in its table. It spares the CPU that a call of the relay takes. */
    directScriptOf: (body) => `import { guard, script } from "mik-sdk";
      const see = async (what, more) =>
        (await fetch("http://${host}/", { method: "POST", body: JSON.stringify({ what, ...more }) })).json();
      export default script(async (req, host) => { ${body} });`,
    grant: `http_allowed = ["${host}"]`,
    settings: `[modules.relay]
      http_allowed = ["${host}"]
      env = { WITNESS = "http://${host}/" }
      circuit_breaker = false
    `,
  };
}

export const posting = (body) => ({
  method: "POST",
  headers: { "content-type": "application/json" },
  body: JSON.stringify(body),
});

/** A client of the management API. */
export function manage(gateway) {
  async function call(method, path, body) {
    const headers = { authorization: `Bearer ${TOKEN}` };
    const response = await gateway.fetch(`/_mik${path}`, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  }
  const get = async (path) => (await call("GET", path)).body;
  const start = async (script, input, options) => (await call("POST", "/runs", { script, input, ...options })).body.id;
  const when = (id, condition) =>
    until(async () => {
      const run = await get(`/runs/${id}`);
      return condition(run) && run;
    });
  const ended = (id) => when(id, (run) => run.endedAt);
  const list = async (query) => (await get(`/runs?brief=true&limit=500&${query}`)).runs;
  return {
    call,
    get,
    start,
    when,
    ended,
    list,
    run: async (...given) => ended(await start(...given)),
    /** Waits until `count` runs fit `query`, and gives all that do. */
    found: (query, count = 1) => until(async () => (await list(query)).length >= count).then(() => list(query)),
  };
}

/** Makes the attempts of a gateway that was killed overdue, so that the cluster hands them on without waiting for their timeout. */
export function expireAttempts(store) {
  return store.write([{ sql: "UPDATE mik_jobs.job SET started_on = started_on - expire_in WHERE state = 'active'" }]);
}

/** The files that put a project on the PostgreSQL at `url`, or on the embedded engine without one. */
export function onEngine(url, settings) {
  if (!url) return { "mik.toml": settings, ".env": `MIK_ADMIN_TOKEN=${TOKEN}\nAPI_KEY=hunter2-secret` };
  return {
    "mik.toml": `${settings}\n[cluster]\ndatabase_url_env = "CLUSTER_URL"`,
    ".env": `${onEngine()[".env"]}\nCLUSTER_URL=${url}`,
  };
}
