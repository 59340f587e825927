import { fileURLToPath } from "node:url";
import { compare } from "../support/compare.js";
import { importTestSupport } from "../support/fixtures.js";
import { folder, HOST, launch } from "../support/process.js";
import { printTarget } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "a read by primary key, through a module and through the bare driver";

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

async function measure(database, url, bare, options) {
  const gateway = mik({
    "mik.toml": `[services.db]\nkind = "database"\n${url ? `url = "${url}"` : ""}\n[modules.users]\nservices = ["db"]`,
    "migrations/db/1.sql": migration,
    "modules/users.ts": source,
  });
  const module = { ...gateway, name: `mik and ${database}`, path: "/run/users/7" };
  const expected = { id: 7, name: "User 7", email: "user7@example.com" };
  const { ratio } = await compare([module, bare], { expected }, options);
  printTarget(`mik ÷ the bare driver, on ${database}`, ratio(module, bare), { atLeast: 0.3 });
}

export default async function (options) {
  await measure("SQLite", undefined, bareDriver("libsql", SQLITE_READER), options);

  const { postgres, unlessInstalled } = await importTestSupport("servers");
  const missing = unlessInstalled("postgres");
  if (missing) return console.log(missing);
  const teardowns = [];
  try {
    const { url } = await postgres({ teardown: (action) => teardowns.push(action) }, { durable: true });
    await measure("PostgreSQL", url, bareDriver("pg", postgresReader(url)), options);
  } finally {
    for (const teardown of teardowns) await teardown();
  }
}
