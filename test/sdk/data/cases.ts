/** What the module in fixtures/board.ts must do, however it is run. `as(user)` gives `(request, body) => response`. */
import { encodeCursor } from "#sdk/data/sql/cursor";

const EMPTY_TASK = { state: "open", done: false, rank: null, due: null, seen: null, big: null, extra: null };

export async function resourceCases(t, as) {
  const writer = (id, claims = {}) => as({ id, scopes: ["write"], claims });
  const [ada, bob] = [writer("ada", { level: 3 }), writer("bob", { level: 3 })];
  const bodyOf = async (response) => (await response).body;
  const statusOf = async (response) => (await response).status;
  const newProject = async (name) => `/projects/${(await bodyOf(ada("POST /projects", { name }))).id}`;
  const audit = () => bodyOf(ada("GET /audit"));

  await t.test("the five verbs, with their hooks", async (t) => {
    const row = { id: 1, owner: "ada", name: "one" };
    const made = await ada("POST /projects", { name: "one" });
    t.strictSame([made.status, made.headers.location, made.body], [201, "./projects/1", row]);
    t.strictSame(await bodyOf(ada("GET /projects/1")), row);
    t.strictSame(await bodyOf(ada("GET /projects")), { items: [row], next: null });
    t.strictSame(await bodyOf(ada("PATCH /projects/1", { name: "two" })), { ...row, name: "two" });
    t.equal(await statusOf(ada("DELETE /projects/1")), 204);
    t.equal(await statusOf(ada("DELETE /projects/1")), 404);
    t.strictSame(await audit(), ["created one with hidden", "changing one", "renamed one to two", "deleted two"]);
  });

  await t.test("a hook that refuses, or moves a row out of the filter, undoes everything", async (t) => {
    const path = await newProject("keep");
    const before = [await audit(), await bodyOf(ada("GET /projects"))];
    t.equal(await statusOf(ada("POST /projects", { name: "regret" })), 422);
    t.equal(await statusOf(ada(`PATCH ${path}`, { name: "give away" })), 403);
    t.equal(await statusOf(ada(`DELETE ${path}`)), 403);
    t.strictSame([await audit(), await bodyOf(ada("GET /projects"))], before);
  });

  await t.test("hooks of updates that arrive together each see the row as the last left it", async (t) => {
    const path = await newProject("x");
    await Promise.all(Array.from({ length: 5 }, () => ada(`PATCH ${path}`, { name: "longer" })));
    t.has(await bodyOf(ada(`GET ${path}`)), { name: "x+++++" });
  });

  await t.test("a body cannot set the id, the owner, the parent or a hidden column", async (t) => {
    const path = await newProject("fixed");
    const task = await bodyOf(ada(`POST ${path}/tasks`, { title: "a" }));
    const attempts = [
      ...["id", "owner", "secret", "constructor"].flatMap((field) => [
        ["POST /projects", { name: "n" }, field],
        [`PATCH ${path}`, {}, field],
      ]),
      [`POST ${path}/tasks`, { title: "a" }, "project_id"],
      [`PATCH ${path}/tasks/${task.id}`, {}, "project_id"],
    ];
    for (const [request, body, field] of attempts) {
      const { errors } = await bodyOf(ada(request, { ...body, [field]: 1 }));
      t.strictSame(errors, [{ field, message: "field is not allowed" }], `${request} ${field}`);
    }
    await ada(`PATCH ${path}`, JSON.parse('{"__proto__":{"owner":"bob","name":"moved"}}'));
    t.has(await bodyOf(ada(`GET ${path}`)), { owner: "ada", name: "fixed" });
  });

  await t.test("another's row, and all that is under it, looks absent", async (t) => {
    const path = await newProject("private");
    const task = `/tasks/${(await bodyOf(ada(`POST ${path}/tasks`, { title: "a" }))).id}`;
    const bobs = `/projects/${(await bodyOf(bob("POST /projects", { name: "bob's" }))).id}`;
    const absent = await bodyOf(bob("GET /projects/999"));
    t.has(absent, { status: 404 });
    const attempts = [
      ...[path, path + task, bobs + task].flatMap((row) => [[`GET ${row}`], [`PATCH ${row}`, {}], [`DELETE ${row}`]]),
      [`GET ${path}/tasks`],
      [`POST ${path}/tasks`, { title: "a" }],
      [`GET ${path}${task}/remarks`],
      [`POST ${bobs}${task}/remarks`, { words: "a" }],
      ["GET /projects/99999999999"],
      ["DELETE /projects/99999999999"],
    ];
    for (const attempt of attempts) t.strictSame(await bodyOf(bob(...attempt)), absent, attempt[0]);
    t.strictSame((await bodyOf(bob("GET /projects?owner=ada"))).items, []);
    t.equal((await bodyOf(bob("GET /projects"))).items.length, 1);
    t.equal(await statusOf(writer("admin")(`GET ${path}${task}`)), 200, "an operator widens the filter");

    const remarks = `${path}${task}/remarks`;
    const { headers } = await ada(`POST ${remarks}/`, { words: "abc" });
    t.equal(headers.location, "./r%2Fabc");
    t.has(await bodyOf(ada(`GET ${remarks}/r%2Fabc`)), { code: "r/abc", level: 3 });
    t.equal(await statusOf(writer("ada", { level: 2 })(`GET ${remarks}/r%2Fabc`)), 404);
    t.equal(await statusOf(ada(`POST ${remarks}`, { words: "abcd" })), 403, "a new row must pass the filter");
    t.equal(await statusOf(writer("ada")(`GET ${remarks}`)), 403, "a filter with no value refuses");
    t.equal(await statusOf(ada(`DELETE ${remarks}/r%2Fabc`)), 405);
    t.has(await bodyOf(ada(`POST ${remarks}`, {})), { status: 400, detail: "A value that is required is missing" });
  });

  await t.test("scopes hold for each verb, and pass to children", async (t) => {
    const path = await newProject("scoped");
    const [reader, stranger] = [as({ id: "ada", scopes: [], claims: {} }), as(null)];
    const requests = [
      "GET /projects",
      `GET ${path}`,
      "POST /projects",
      `PATCH ${path}`,
      `DELETE ${path}`,
      `POST ${path}/tasks`,
    ];
    const statuses = (caller) => Promise.all(requests.map((request) => statusOf(caller(request))));
    t.strictSame(await statuses(reader), [200, 200, 403, 403, 403, 403]);
    t.strictSame(await statuses(stranger), Array(6).fill(401));
  });

  await t.test("a broken constraint is the caller's problem, and shows no SQL", async (t) => {
    const path = await newProject("taken");
    await ada(`POST ${path}/tasks`, { title: "a" });
    const attempts = [
      [409, "POST /projects", { name: "taken" }],
      [409, `DELETE ${path}`],
      [400, `PATCH ${path}`, { name: "banned" }],
      [400, "POST /projects", { name: "a\0" }],
      [400, `GET ${path}/tasks?title=%00`],
      [400, `POST ${path}/tasks`, { title: "a", big: String(2n ** 63n) }],
      [400, `POST ${path}/tasks`, { title: "a", due: "0000-01-01T00:00:00Z" }],
    ];
    for (const [status, ...attempt] of attempts) {
      const problem = await bodyOf(ada(...attempt));
      t.equal(problem.status, status, attempt[0]);
      t.notMatch(problem.detail, /projects|tasks|constraint|\$\d/i);
    }
  });

  await t.test("values have one form in JSON", async (t) => {
    const tasks = `${await newProject("values")}/tasks`;
    const given = {
      done: true,
      state: "closed",
      due: "2024-02-29T10:00:00.000Z",
      big: "9007199254740993",
      extra: { a: [1] },
    };
    const made = await bodyOf(ada(`POST ${tasks}`, { ...given, title: " a ", seen: "2024-01-01T02:00:00+02:00" }));
    const { id, project_id } = made;
    const row = { ...EMPTY_TASK, ...given, id, project_id, title: "a", seen: "2024-01-01T00:00:00.000Z" };
    t.strictSame(made, row);
    t.strictSame((await bodyOf(ada(`GET ${tasks}?big=9007199254740993&seen=2024-01-01`))).items, [row]);
    const change = (body) => bodyOf(ada(`PATCH ${tasks}/${id}`, body));
    t.strictSame(await change({}), row);
    t.strictSame(await change({ big: 5, due: null }), { ...row, big: "5", due: null }, "no default comes back");
    for (const extra of ["text", "12", '{"a":1}', 12, 1.5, true, [], null])
      t.strictSame((await change({ extra })).extra, extra);
    for (const body of [{ due: "2023-02-30" }, { due: "" }, { big: 1.5 }, { done: "true" }, { title: null }, [], "a"]) {
      t.match((await change(body)).status, /^4(00|15)$/, JSON.stringify(body));
    }
  });

  await t.test("lists are filtered, ordered and paged", async (t) => {
    const tasks = `${await newProject("lists")}/tasks`;
    const rows = [
      { title: "a", rank: 2, due: "2024-01-02" },
      { title: "b%", rank: 1, done: true },
      { title: "c", state: "closed", due: "2024-01-01" },
      { title: "d", rank: 2 },
    ];
    for (const row of rows) await ada(`POST ${tasks}`, row);
    async function titles(query, cursor = "") {
      const { items, next } = await bodyOf(ada(`GET ${tasks}?${query}&limit=1&cursor=${cursor}`));
      return (items[0]?.title[0] ?? "") + (next ? await titles(query, next) : "");
    }
    const expected = {
      "rank=": "abcd",
      "order=rank&order=-title": "bdac",
      "order=-due": "dbac",
      "rank=1&rank=2&done=false": "ad",
      "rank.ne=2": "bc",
      "rank.gt=0&rank.lt=2": "b",
      "rank.null=true": "c",
      "state=closed": "c",
      "due.gte=2024-01-02": "a",
      "title.contains=%25": "b",
      "title.startsWith=D": "d",
    };
    for (const [query, found] of Object.entries(expected)) t.equal(await titles(query), found, query);

    const { next } = await bodyOf(ada(`GET ${tasks}?limit=1&order=rank`));
    const refused = [
      "extra=1",
      "project_id=1",
      "order=done",
      "limit=51",
      "limit=0",
      "rank=1.5",
      "state=x",
      "done.gt=0",
    ];
    for (const query of [...refused, `cursor=${next}`, `order=rank&cursor=${next}0`, `cursor=${"a".repeat(5000)}`]) {
      t.equal(await statusOf(ada(`GET ${tasks}?${query}`)), 400, query.slice(0, 40));
    }
    t.equal(await statusOf(ada("GET /projects?secret=hidden")), 400);
    const forged = await statusOf(ada(`GET ${tasks}?cursor=${encodeCursor(["no number"], "tasks,id")}`));
    t.ok(forged === 400 || forged === 200, "a forged cursor of the wrong type is no server error");
  });
}
