import { fileURLToPath } from "node:url";
import { compare, withMoreRounds } from "../support/compare.js";
import { importTestSupport } from "../support/fixtures.js";
import { folder, HOST, launch } from "../support/process.js";
import { printTarget } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "a read by primary key, from a script, from a module, and through the bare driver";

const ROWS = 1000;
const migration = `
  CREATE TABLE users (id INTEGER PRIMARY KEY, name TEXT NOT NULL, email TEXT NOT NULL);
  WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < ${ROWS})
  INSERT INTO users SELECT id, 'User ' || id, 'user' || id || '@example.com' FROM n;`;
const READ = "SELECT id, name, email FROM users WHERE id = $1";

const source = `import { routes } from "mik-sdk/module";
  export default routes({
    "GET /{id}": (req, ctx) => ctx.database("db").queryOne("${READ}", [Number(req.params.id)]),
  });`;

const script = `import { script } from "mik-sdk";
  export default script((req, host) => host.database("db").queryOne("${READ}", [Number(req.path.slice(1))]));`;

const driver = (name) =>
  `require(${JSON.stringify(fileURLToPath(new URL(`../../node_modules/${name}`, import.meta.url)))})`;

/** Each defines `read(id)` with a prepared statement, as fast as its driver allows. */
const SQLITE_READER = `
  const db = new (${driver("libsql")})("bare.sqlite");
  db.exec(${JSON.stringify(`PRAGMA journal_mode = WAL; ${migration}`)});
  const statement = db.prepare("${READ.replace("$1", "?")}").raw(true);
  function read(key) {
    const [id, name, email] = statement.get([key]);
    return { id, name, email };
  }`;
const postgresReader = (url) => `
  const pool = new (${driver("pg")}.Pool)({ connectionString: "${url}", max: 10 });
  const read = async (id) => (await pool.query({ name: "read", text: "${READ}", values: [id] })).rows[0];`;

function bareDriver(name, reader) {
  const server = `${reader}
    require("node:http").createServer(async (request, response) => {
      const row = await read(Number(request.url.slice(1)));
      response.setHeader("content-type", "application/json").end(JSON.stringify(row));
    }).listen(process.argv[2], "${HOST}");`;
  const start = () => launch(folder({ "server.cjs": server }), (port) => [process.execPath, "server.cjs", port], "/7");
  return { name: `node:http and ${name}`, isolates: false, path: "/7", start };
}

async function measure(database, url, bare, atLeast, options) {
  const gateway = mik({
    "mik.toml": `services.db = { kind = "database"${url ? `, url = "${url}"` : ""} }
      modules.users.services = ["db"]
      scripts.users.services = ["db"]`,
    "migrations/db/1.sql": migration,
    "modules/users.ts": source,
    "scripts/users.ts": script,
  });
  const fromScript = { ...gateway, name: `a script and ${database}`, path: "/script/users/7" };
  const fromModule = { ...gateway, name: `a module and ${database}`, path: "/run/users/7" };
  const expected = { id: 7, name: "User 7", email: "user7@example.com" };
  const { ratio } = await compare([fromScript, fromModule, bare], { expected }, withMoreRounds(options));
  printTarget(`${fromScript.name} ÷ the bare driver`, ratio(fromScript, bare), { atLeast });
  printTarget(`${fromModule.name} ÷ the bare driver`, ratio(fromModule, bare), { atLeast: 0.3 });
  console.log();
}

export default async function (options) {
  await measure("SQLite", undefined, bareDriver("libsql", SQLITE_READER), 0.4, options);

  const { postgres, unlessInstalled } = await importTestSupport("servers");
  const missing = unlessInstalled("postgres");
  if (missing) return console.log(missing);
  const teardowns = [];
  try {
    const { url } = await postgres({ teardown: (action) => teardowns.push(action) }, { durable: true });
    await measure("PostgreSQL", url, bareDriver("pg", postgresReader(url)), 0.3, options);
  } finally {
    for (const teardown of teardowns) await teardown();
  }
}
