import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { checkSchema } from "#gateway/codegen/index";
import { writeMigration } from "#gateway/codegen/migrations/index";
import { openProject } from "#gateway/codegen/project";
import { project, serveProject } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { codegen, save } from "./support.ts";

const DATABASE = '[services.db]\nkind = "database"\n';
const TEXT = "'); DROP TABLE x; -- \\ $1 $$ /* é";
const LONG = "x".repeat(62);

const FIRST = `
  model User {
    id Int @id @auto  email String @unique  order Int @default(-1)  note String @default("${TEXT}")
    createdAt DateTime @default(now)  tags String[] @default([])  posts Post[]  profile Profile?
  }
  model Post { slug String @id  authorId Int  author User  draft Boolean @default(true)  extra Json @default("{}") }
  model Profile { userId Int @unique  bio { text: String }? }
  model Like { userId Int @id  postId String @id  user User  post Post  ${LONG}a Float? @unique  ${LONG}b Float? @unique }`;

const SECOND = `${FIRST.replace(
  "email String @unique",
  "email String?  rank Int @default(3)  seenAt DateTime @default(now)",
)
  .replace("order Int @default(-1)", "order Float @unique")
  .replace("draft Boolean", "editorId Int @default(1)  editor User  topicId Int?  topic Topic?  draft Boolean")
  .replace("userId Int @id  postId String @id  user User", "userId Int @id  postId String @id")}
  model Topic { id Int @id @auto  since DateTime @default("2030-01-31T09:00:00+01:00") }`;

async function migrate(dir, schema, options = {}) {
  save(dir, "schema/models.ro", schema);
  return writeMigration((await codegen(dir)).schema, await openProject(dir), { name: "models", ...options });
}

async function evolve(t, url) {
  const dir = project(t, {
    "mik.toml": `${DATABASE}${url ? `url = "${url}"` : ""}\n[scripts.sql]\nservices = ["db"]`,
    "scripts/sql.ts": "export default (req, host) => host.database().query(req.body).catch((error) => error.message);",
  });
  let gateway;
  async function apply(schema) {
    await migrate(dir, schema);
    await gateway?.close();
    gateway = await serveProject(t, dir);
  }
  const sql = async (text) => (await gateway.fetch("/script/sql", { method: "POST", body: text })).json();
  const isRecent = (time) => Math.abs(Date.parse(time) - Date.now()) < 600_000;

  await apply(FIRST);
  const [{ createdAt, ...user }] = await sql(`INSERT INTO "User" (email) VALUES ('a') RETURNING *`);
  t.strictSame(user, { id: 1, email: "a", order: -1, note: TEXT, tags: [] });
  t.ok(isRecent(createdAt));
  const post = { slug: "p", authorId: 1, draft: true, extra: {} };
  t.strictSame(await sql(`INSERT INTO "Post" (slug, "authorId") VALUES ('p', 1) RETURNING *`), [post]);
  t.strictSame(await sql(`INSERT INTO "Like" ("userId", "postId") VALUES (1, 'p')`), []);
  for (const [statement, cause] of [
    [`INSERT INTO "User" (email) VALUES ('a')`, /unique/i],
    [`INSERT INTO "User" (email) VALUES (NULL)`, /null/i],
    [`INSERT INTO "Post" (slug, "authorId") VALUES ('q', 99)`, /foreign key/i],
    [`INSERT INTO "Profile" ("userId") VALUES (99)`, /foreign key/i],
    [`INSERT INTO "Like" ("userId", "postId") VALUES (1, 'p')`, /unique/i],
    [`INSERT INTO "Like" ("userId", "postId") VALUES (99, 'p')`, /foreign key/i],
  ]) {
    t.match(await sql(statement), cause, statement);
  }

  await apply(SECOND);
  const [{ seenAt, ...kept }] = await sql('SELECT * FROM "User"');
  t.strictSame(kept, { ...user, createdAt, rank: 3 });
  t.ok(isRecent(seenAt));
  t.strictSame(await sql('SELECT * FROM "Post"'), [{ ...post, editorId: 1, topicId: null }]);
  t.strictSame(await sql('INSERT INTO "Topic" DEFAULT VALUES RETURNING *'), [
    { id: 1, since: "2030-01-31T08:00:00.000Z" },
  ]);
  t.strictSame(await sql(`INSERT INTO "User" (email, "order") VALUES ('a', 0.5), (NULL, 2) RETURNING "order"`), [
    { order: 0.5 },
    { order: 2 },
  ]);
  t.strictSame(await sql(`INSERT INTO "Like" ("userId", "postId") VALUES (99, 'p')`), []);
  for (const [statement, cause] of [
    [`INSERT INTO "User" ("order") VALUES (2)`, /unique/i],
    [`INSERT INTO "User" (email) VALUES ('b')`, /null/i],
    ['UPDATE "User" SET "seenAt" = NULL', /null/i],
    ['UPDATE "Post" SET "editorId" = 99', /foreign key/i],
    ['UPDATE "Post" SET "topicId" = 99', /foreign key/i],
  ]) {
    t.match(await sql(statement), cause, statement);
  }

  await apply(SECOND.replace("rank Int @default(3)", "rank Int @default(4)").replace("  editor User", ""));
  await sql(`INSERT INTO "User" ("order") VALUES (9)`);
  t.strictSame(
    (await sql('SELECT rank FROM "User" ORDER BY id')).map(({ rank }) => rank),
    [3, 3, 3, 4],
  );
  t.strictSame(await sql('UPDATE "Post" SET "editorId" = 99'), []);
}

await t.test("tables follow the models and keep their rows, on SQLite", (t) => evolve(t, undefined));
await t.test("and on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) =>
  evolve(t, (await postgres(t)).url),
);

await t.test("a change that would lose data is described, and nothing is written", async (t) => {
  const dir = project(t, { "mik.toml": DATABASE });
  const files = () => readdirSync(join(dir, "migrations/db"));
  await migrate(
    dir,
    'model A { id Int @id  gone Int  kind Float  may Int?  list Int[]  text String @default("a, b") } model B { a Int }',
  );
  const changed =
    "model A { id Int @id  also Int @id  kind Int  may Int  list String[]  text String  fresh Int  fine Int?  same Int @unique @default(1) }";
  const { diagnostics } = await migrate(dir, changed).catch((error) => error);
  t.strictSame(
    diagnostics.map(({ message }) => message),
    [
      "B is no longer a model: dropping its table would lose every row",
      "A.gone is no longer a field: dropping its column would lose its values",
      "A.also would change the table's key",
      "A.fresh is required, and existing rows have no value for it",
      "A.same is unique, and existing rows would all get its default",
      "A.kind would change from Float to Int, which its values may not fit",
      "A.may would become required, and rows may have no value for it",
      "A.list would change from Int[] to String[], which its values may not fit",
      "A.text has a default with a comma or a bracket, so the embedded SQLite cannot alter it in place",
    ],
  );
  t.strictSame(files(), ["0001-models.postgres.sql", "0001-models.sqlite.sql"]);
  const warnings = async () => (await checkSchema(await openProject(dir))).warnings.map(({ message }) => message);
  t.strictSame(await warnings(), ["the models have changed since the last migration"]);

  save(dir, "migrations/db/9-mine.sql", 'DROP TABLE "B";');
  const [rest] = await migrate(dir, changed, { manual: true, name: "recorded" });
  t.match(rest, /0010-recorded.sqlite.sql$/);
  t.strictSame(readFileSync(rest, "utf8").match(/^\w.*/gm), ['ALTER TABLE "A" ADD COLUMN "fine" INT;']);
  t.strictSame([await warnings(), await migrate(dir, changed)], [[], []]);

  const existing = project(t, { "mik.toml": DATABASE, "migrations/db/1.sql": 'CREATE TABLE "B" (a INT NOT NULL);' });
  t.match(await migrate(existing, "model B { a Int }", { manual: true }), [/0002-models.sql$/]);
  await t.resolves(serveProject(t, existing), "tables that exist are taken over");
});

await t.test("the records in the files are all that it goes by", async (t) => {
  const record = (format) => `-- mik:column ${format} {"table":"A","name":"a","type":"Int","optional":true}\r\n`;
  const dir = project(t, { "mik.toml": DATABASE, "migrations/db/1-first.postgres.sql": `\ufeff${record(1)}` });
  const ofBranch = await migrate(dir, "model A { a Int?  b Int? }", { name: "b" });
  const texts = ofBranch.map((file) => readFileSync(file));
  t.match(`${texts[0]}`, /^ALTER TABLE "A" ADD COLUMN "b" INT;\n\n--/);
  for (const file of ofBranch) rmSync(file);
  t.equal((await migrate(dir, "model A { a Int?  c Int? }", { name: "c" })).length, 2, "a deleted file counts no more");
  for (const [at, file] of ofBranch.entries()) save("/", file, texts[at]);
  t.strictSame(await migrate(dir, "model A { a Int?  b Int?  c Int? }"), [], "two branches add up");

  save(dir, "migrations/db/init.sql", "");
  await t.rejects(migrate(dir, "model A { a Int?  b Int?  c Int?  d Int? }"), /would be applied before init/);
  save(dir, "migrations/db/init.sql", record(2));
  await t.rejects(migrate(dir, ""), /init.sql:1: this record is from a newer version/);
  save(dir, "migrations/db/init.sql", "-- mik:column 1 {}");
  await t.rejects(migrate(dir, ""), /init.sql:1: this record cannot be read/);
});

await t.test("models that cannot be tables, and a database that is not named", async (t) => {
  const dir = project(t, { "mik.toml": DATABASE });
  const { diagnostics } = await migrate(
    dir,
    `model A { id Int @id  bs B[]  c C  xmin Float }  model B { id Int @id  as A[] }  model C { a Int }
     model D { aId String  a A  cId Int  c C }  model E { id Int @id  eId Int @unique  parentId Int  parent E  twin E  third E }  model Empty {}  model mik_outbox { a Int }`,
  ).catch((error) => error);
  t.strictSame(
    diagnostics.map(({ message }) => message),
    [
      'PostgreSQL has a column "xmin" in every table',
      "Empty has no field to store",
      'a table named "mik_outbox" is the database\'s own',
      "no column holds the relation A.bs",
      "no column holds the relation A.c",
      "no column holds the relation B.as",
      "D.aId is String, but the id of A is Int",
      "C needs one @id, to be referred to",
      "no column holds the relation E.third",
    ],
  );
  save(dir, "mik.toml", `${DATABASE}[env.production.services.other]\nkind = "database"`);
  await t.rejects(migrate(dir, ""), /Name one of the databases with --database: db, other/);
  await t.rejects(migrate(dir, "", { database: "othre" }), /did you mean "other"/);
  t.match(await migrate(dir, "model A { a Int }", { database: "other" }), [/migrations.other.0001/, /postgres/]);
  save(dir, "mik.toml", "");
  await t.rejects(migrate(dir, ""), /mik.toml has no database/);
});
