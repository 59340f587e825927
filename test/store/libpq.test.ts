/** How a URL and the variables become a connection: for the gateway's store, and for a guest's database. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { internalStatement } from "#gateway/capabilities/database/connection";
import { postgresEngine } from "#gateway/capabilities/database/postgres";
import { PostgresClient } from "#gateway/store/libpq/client";
import { withPgVariables } from "#gateway/store/libpq/parameters";
import { PostgresDatabase } from "#gateway/store/postgres";
import { relay } from "../capabilities/services/support.ts";
import { project } from "../support/gateway.ts";
import { PASSWORD, postgres, unlessInstalled } from "../support/servers.ts";

const FORMAT = { name: "none", migrations: () => [] };
const SECURITY = "SELECT CASE WHEN ssl THEN 'tls' ELSE 'plain' END FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

/** Each gives the first value of a query. */
const USERS = {
  async store(url, variables, sql) {
    const database = new PostgresDatabase("DB", url, FORMAT, variables);
    const [row] = await database.read(sql).finally(() => database.close());
    return Object.values(row)[0];
  },
  async service(url, variables, sql) {
    const connection = await postgresEngine(withPgVariables(url, variables)).connect();
    return (await connection.run(internalStatement(sql), []).finally(() => connection.destroy())).rows[0][0].val;
  },
};

/** A case is a URL, its variables, and the value of `sql` or a pattern for the refusal. */
async function expect(t, sql, cases, users = Object.keys(USERS)) {
  for (const [url, variables, wanted] of cases) {
    for (const user of users) {
      const got = await USERS[user](url, variables, sql).catch((error) => `refused: ${(error.cause ?? error).message}`);
      const label = `${user}: ${url} ${JSON.stringify(variables)}`.replaceAll(PASSWORD, "…");
      if (wanted instanceof RegExp) t.match(got, new RegExp(`^refused: (?!.*${PASSWORD}).*${wanted.source}`), label);
      else t.equal(got, wanted, label);
    }
  }
}

function selfSigned(dir, name, commonName) {
  const [cert, key] = [join(dir, `${name}.crt`), join(dir, `${name}.key`)];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj".split(" ");
  execFileSync("openssl", [...request, `/CN=${commonName}`, "-out", cert, "-keyout", key], { stdio: "ignore" });
  return { cert, key };
}

t.test("connections", { skip: unlessInstalled("postgres", "openssl") }, async (t) => {
  const dir = project(t);
  const [ours, other, client] = [
    selfSigned(dir, "server", "localhost"),
    selfSigned(dir, "other", "localhost"),
    selfSigned(dir, "client", "certified"),
  ];
  const hba = `local all all scram-sha-256
    hostssl all certified 127.0.0.1/32 cert
    hostssl all clear 127.0.0.1/32 password
    hostssl all trusted 127.0.0.1/32 trust
    hostssl all insecure 127.0.0.1/32 reject
    host all all 127.0.0.1/32 scram-sha-256`;
  const [plain, secure] = await Promise.all([
    postgres(t, { settings: { timezone: "Europe/Berlin", datestyle: "German" } }),
    postgres(t, {
      files: { hba, cert: readFileSync(ours.cert), key: readFileSync(ours.key), ca: readFileSync(client.cert) },
      settings: { ssl: "on", ssl_cert_file: "../cert", ssl_key_file: "../key", ssl_ca_file: "../ca", hba_file: "hba" },
    }),
  ]);
  for (const role of ["certified", "clear", "trusted", "insecure"])
    await secure.sql(`CREATE ROLE ${role} LOGIN SUPERUSER PASSWORD '${PASSWORD}'`);
  const byName = secure.url.replace("127.0.0.1", "localhost");
  const as = (role) => secure.url.replace("mik:", `${role}:`);

  await t.test("without sslmode, TLS is used where the server has it", (t) =>
    expect(t, SECURITY, [
      [secure.url, {}, "tls"],
      [plain.url, {}, "plain"],
      [as("insecure"), {}, "plain"],
      [`${secure.url}?sslmode=disable`, { PGSSLMODE: "require" }, "plain"],
      [secure.url, { PGSSLMODE: "disable" }, "plain"],
    ]),
  );

  await t.test("a mode that names TLS verifies the server, and never falls back", async (t) => {
    for (const mode of ["allow", "prefer", "require", "verify-ca", "verify-full"]) {
      await expect(t, SECURITY, [
        [`${byName}?sslmode=${mode}`, {}, /certificate is not trusted.*sslrootcert.*uselibpqcompat/],
        [`${plain.url}?sslmode=${mode}`, {}, new RegExp(`no TLS, which sslmode=${mode} demands`)],
      ]);
    }
    await expect(t, SECURITY, [
      [`${byName}?sslmode=require&sslrootcert=${ours.cert}`, {}, "tls"],
      [`${secure.url}?sslmode=require&sslrootcert=${ours.cert}`, {}, /not trusted: Hostname\/IP does not match/],
      [`${byName}?sslrootcert=${other.cert}`, {}, /not trusted/],
      [`${byName}?sslrootcert=system`, {}, /not trusted/],
      [`${byName}?ssl=true`, { PGSSLMODE: "disable" }, /not trusted/],
      [`${byName}?uselibpqcompat=true`, { PGSSLMODE: "require" }, /not trusted/],
      [byName, { PGSSLMODE: "verify-full", PGSSLROOTCERT: ours.cert }, "tls"],
      [plain.url, { PGSSLMODE: "require" }, /no TLS/],
      [plain.url, { PGREQUIRESSL: "1" }, /no TLS/],
      [`${byName}?sslrootcert=${dir}/absent`, {}, /sslrootcert .*cannot be read/],
    ]);
    await expect(t, SECURITY, [[plain.url, { PGSSLMODE: "prefer" }, "plain"]], ["service"]);
  });

  await t.test("libpq's weaker checks, when they are asked for", (t) => {
    const compat = "uselibpqcompat=true&sslmode";
    return expect(t, SECURITY, [
      [`${secure.url}?${compat}=require`, {}, "tls"],
      [`${secure.url}?sslmode=no-verify`, {}, "tls"],
      [`${plain.url}?${compat}=require`, {}, /no TLS/],
      [`${plain.url}?${compat}=prefer`, {}, "plain"],
      [`${secure.url}?${compat}=require`, { PGSSLROOTCERT: other.cert }, /not trusted/],
      [`${secure.url}?${compat}=verify-ca&sslrootcert=${ours.cert}`, {}, "tls"],
      [`${secure.url}?${compat}=verify-ca`, {}, /needs sslrootcert/],
    ]);
  });

  await t.test("client certificates, and channel binding", async (t) => {
    const certified = `${as("certified")}?sslmode=no-verify`;
    await expect(t, SECURITY, [
      [certified, { PGSSLCERT: client.cert, PGSSLKEY: client.key }, "tls"],
      [certified, {}, /client certificate/],
      [`${secure.url}?channel_binding=require`, {}, "tls"],
      [plain.url, { PGCHANNELBINDING: "require" }, /channel_binding=require/],
      [`${as("clear")}?channel_binding=require`, {}, /channel_binding=require/],
      [`${as("trusted")}?channel_binding=require`, {}, /channel_binding=require/],
    ]);
  });

  await t.test("what cannot be done as asked is refused by name", (t) =>
    expect(t, SECURITY, [
      [`${plain.url}?sslmode=required`, {}, /sslmode \(PGSSLMODE\) cannot be "required"/],
      [`${plain.url}?ssl_mode=require`, {}, /no parameter "ssl_mode"/],
      [`${plain.url}?gssencmode=require`, {}, /gssencmode/],
      [`${plain.url}?require_auth=scram-sha-256`, {}, /require_auth.* is not supported/],
      [plain.url, { PGSERVICE: "shop" }, /PGSERVICE.* is not supported/],
      [`${plain.url}?host=127.0.0.1,127.0.0.1,127.0.0.1&port=${plain.port},${plain.port}`, {}, /2 ports for 3 hosts/],
      [plain.url.replace("@", "/#@"), {}, /percent-encoded/],
      [`${plain.url}?pgbouncer=true&schema=public`, {}, "plain"],
    ]),
  );

  await t.test("variables, password files, sockets and lists of hosts", async (t) => {
    const passfile = join(dir, "pgpass");
    writeFileSync(passfile, `*:*:*:other:wrong\n127.0.0.1:${plain.port}:*:mik:${PASSWORD}\n`, { mode: 0o600 });
    const bare = plain.url.replace(`:${PASSWORD}`, "");
    const all = {
      PGHOST: plain.dir,
      PGPORT: `${plain.port}`,
      PGUSER: "mik",
      PGDATABASE: "postgres",
      PGPASSWORD: PASSWORD,
    };
    const login = `postgres://mik:${PASSWORD}@`;
    await expect(t, "SELECT coalesce(host(inet_server_addr()), 'socket')", [
      [bare, { PGPASSWORD: PASSWORD }, "127.0.0.1"],
      [plain.url, { ...all, PGPASSWORD: "wrong" }, "127.0.0.1"],
      [bare, { PGPASSFILE: passfile }, "127.0.0.1"],
      [bare, { PGPASSFILE: join(dir, "absent") }, /asks for a password.*PGPASSWORD/],
      ["postgres://", all, "socket"],
      [`${login}/postgres?host=${plain.dir}&port=${plain.port}&sslmode=require`, {}, "socket"],
      [`${login}${encodeURIComponent(plain.dir)}:${plain.port}/postgres`, {}, "socket"],
      [`${login}${encodeURIComponent(dir)}:${plain.port},127.0.0.1:${plain.port}/postgres`, {}, "127.0.0.1"],
      [`${login}/postgres?host=${dir}/a,${dir}/b`, {}, /\/a:5432: .*ENOENT.*\/b:5432: .*ENOENT/],
    ]);
    chmodSync(passfile, 0o644);
    await expect(t, "SELECT 1", [[bare, { PGPASSFILE: passfile }, /mode 0600/]]);
  });

  await t.test("a session is in UTC, whatever its options", (t) => {
    const sql = "SELECT '2024-07-01T12:00Z'::timestamptz::timestamp::text || ' ' || current_setting('search_path')";
    return expect(t, sql, [
      [`${plain.url}?options=-c search_path=public`, {}, "2024-07-01 12:00:00 public"],
      [plain.url, { PGOPTIONS: "-c search_path=public -c timezone=Asia/Tokyo" }, "2024-07-01 12:00:00 public"],
    ]);
  });

  await t.test("a store closes though its server has stopped answering", async (t) => {
    const between = await relay(t, plain.url);
    const database = new PostgresDatabase("DB", between.url, FORMAT, {});
    await Promise.all([database.read("SELECT 1"), database.read("SELECT 1")]);
    between.silent = true;
    const reading = database.read("SELECT 1").catch((error) => error);
    await database.close();
    t.match(await reading, { kind: "unreachable", message: /Connection terminated/ }, "and not by its timeout");
  });
});

t.test("under channel_binding=require, a server that has offered it is still sent no password in clear", async (t) => {
  const settings = { parameters: { channel_binding: "require" }, user: "mik", database: "mik" };
  const client = new PostgresClient(settings, { host: "127.0.0.1", port: 1 }, {}, {});
  const failed = once(client.connection.stream, "error");
  client.connection.emit("authenticationSASL", { mechanisms: ["SCRAM-SHA-256-PLUS"] });
  client.connection.emit("authenticationCleartextPassword");
  t.ok(client.connection.stream.destroyed);
  t.match(await failed, [{ message: /channel_binding=require/ }]);
});
