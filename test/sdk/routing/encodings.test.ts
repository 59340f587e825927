/** Bodies and queries as real clients send them. */
import { brotliCompressSync, gzipSync } from "node:zlib";
import t from "tap";
import { KINDS, serveBoth } from "../web/support.ts";

const SOURCE = `import { route, routes, z } from "mik-sdk";
  export default routes({
    "POST /same": (req) => req.body,
    "POST /read": (req) => [req.body, req.text(), req.bytes().length],
    "POST /relay": (req, ctx) => ctx.call("script:plain", { method: "POST", headers: req.headers, body: req.body }),
    "POST /shout": (req) => ({ status: 200, headers: { "content-type": req.contentType }, body: req.body.toUpperCase() }),
    "POST /id": route({ body: z.object({ id: z.coerce.bigint(), name: z.coerce.string().optional() }) }, (req) => [String(req.body.id)]),
    "GET /ids": route({ query: z.object({ ids: z.array(z.int()).optional() }) }, (req) => req.query),
  });`;

const gateway = await serveBoth(t, SOURCE, { app: "" }, { "scripts/plain.ts": "export default (req) => req.body;" });
const JSON_TYPE = { "content-type": "application/json" };
const GZIP = { ...JSON_TYPE, "content-encoding": "gzip" };
const LARGE_ID = '{"id": 1152921506151679042, "p": 1.50}';

async function post(url, body, headers = JSON_TYPE) {
  const response = await fetch(url, { method: "POST", body, headers });
  return [response.status, await response.text()];
}

for (const kind of KINDS) {
  const at = (path) => gateway.urlOf(kind, `/app${path}`);

  t.test(`a large integer is exact or refused, in a ${kind}`, async (t) => {
    t.strictSame(await post(at("/same"), LARGE_ID), [201, LARGE_ID]);
    t.match(await post(at("/id"), LARGE_ID), [400, /id: is too large to be exact.*as a string/]);
    t.match(await post(at("/id"), '{"id": 1, "name": 1152921506151679042}'), [400, /name: is too large/]);
    t.strictSame(await post(at("/id"), '{"id": "1152921506151679042"}'), [201, '["1152921506151679042"]']);
    t.strictSame(await post(at("/id"), '{"id": 12}'), [201, '["12"]']);
  });

  t.test(`a compressed body is read, in a ${kind}`, async (t) => {
    const sent = gzipSync('{"a":"é"}');
    t.strictSame(await post(at("/read"), sent, GZIP), [201, JSON.stringify([{ a: "é" }, '{"a":"é"}', sent.length])]);
    t.strictSame(await post(at("/same"), brotliCompressSync(LARGE_ID), { ...GZIP, "content-encoding": "br" }), [
      201,
      LARGE_ID,
    ]);
    t.strictSame(
      await post(at("/relay"), gzipSync(LARGE_ID), GZIP),
      [200, LARGE_ID],
      "and passed on without its label",
    );
    t.match(await post(at("/same"), gzipSync(`[${" ".repeat(2 ** 21)}]`), GZIP), [413]);
    t.match(await post(at("/same"), sent.subarray(0, -4), GZIP), [400, /not valid gzip/]);
  });

  t.test(`text that came in another charset is sent on under the label of UTF-8, in a ${kind}`, async (t) => {
    const latin1 = (type) => ({ "content-type": `${type}; charset=ISO-8859-1` });
    const relay = (text, type) => post(at("/relay"), Buffer.from(text, "latin1"), latin1(type));
    t.strictSame(await relay("José", "text/plain"), [200, '"José"']);
    t.strictSame(await relay('["José"]', "application/json"), [200, '["José"]']);
    t.strictSame(await relay("n=Jos%E9", "application/x-www-form-urlencoded"), [200, '{"n":"José"}']);
    async function shout(body, headers) {
      const response = await fetch(at("/shout"), { method: "POST", body, headers });
      return [response.headers.get("content-type"), await response.text()];
    }
    const UTF8 = "text/plain; charset=utf-8";
    t.strictSame(await shout(Buffer.from("é", "latin1"), latin1("text/plain")), [UTF8, "É"]);
    t.strictSame(await shout(Buffer.from("a", "utf16le"), { "content-type": 'text/plain; charset="UTF-16"' }), [
      UTF8,
      "A",
    ]);
    t.strictSame(
      await shout("a", latin1("text/plain")),
      ["text/plain; charset=ISO-8859-1", "A"],
      "ASCII keeps its label",
    );
  });

  t.test(`a form is read in its charset, and a list with brackets, in a ${kind}`, async (t) => {
    const form = (body, charset) =>
      post(at("/same"), body, { "content-type": `application/x-www-form-urlencoded; charset=${charset}` });
    t.strictSame(await form("n=Jos%E9+%80&%E4=%26", "iso-8859-1"), [201, '{"n":"José €","ä":"&"}']);
    t.strictSame(await form("n=%83e%83X%83g", "Shift_JIS"), [201, '{"n":"テスト"}']);
    t.strictSame(await form("n=Jos%C3%A9", "UTF-8"), [201, '{"n":"José"}']);
    for (const [query, ids] of [
      ["ids[]=1&ids[]=2", [1, 2]],
      ["ids%5B%5D=3", [3]],
      ["ids=1&ids[]=2", [1, 2]],
    ]) {
      t.strictSame(await (await fetch(at(`/ids?${query}`))).json(), { ids });
    }
  });
}

t.test("a script's body is decompressed before it runs, or else refused", async (t) => {
  const url = `${gateway.url}/script/plain`;
  t.strictSame(await post(url, gzipSync(LARGE_ID), GZIP), [200, LARGE_ID]);
  t.match(await post(url, gzipSync(`[${" ".repeat(2 ** 21)}]`), GZIP), [
    413,
    /Decompressed, this body may have 1048576 bytes/,
  ]);
  t.match(await post(url, "{}", GZIP), [400, /not valid gzip/]);
  t.strictSame(
    await post(url, "n=Jos%E9", { "content-type": "application/x-www-form-urlencoded;charset=ISO-8859-1" }),
    [200, '{"n":"José"}'],
  );
});
