import fc from "fast-check";
import t from "tap";
import { MalformedBody } from "#sdk/http/body";
import { file } from "#sdk/routing/file";
import { parseMultipart, Upload } from "#sdk/routing/multipart";

const RUNS = { seed: 7578, numRuns: 300 };

const parse = (text, type = "multipart/form-data; boundary=b") => parseMultipart(new TextEncoder().encode(text), type);
const part = (disposition, rest = "\r\n\r\nx") => `--b\r\nContent-Disposition: form-data; ${disposition}${rest}\r\n`;

const awkward = fc.constantFrom("\r\n", "--", '"', ";", "=", " ", "\\", "é", "😀", "a", "name", "__proto__", "%");
const words = fc.array(awkward, { minLength: 1, maxLength: 6 }).map((pieces) => pieces.join(""));
const bytes = fc.uint8Array({ maxLength: 60 });
const entries = fc.array(fc.tuple(words, fc.oneof(words, fc.record({ name: words, bytes }))), {
  minLength: 1,
  maxLength: 5,
});

/** As Node's own `FormData` sends them, which follows the standard for browsers. */
async function encode(fields) {
  const form = new FormData();
  for (const [name, value] of fields) {
    if (typeof value === "string") form.append(name, value);
    else form.append(name, new Blob([value.bytes], { type: "image/png" }), value.name);
  }
  const message = new Response(form);
  return { type: message.headers.get("content-type"), body: new Uint8Array(await message.arrayBuffer()) };
}

t.test("what FormData encodes is read back as it was", async (t) => {
  const check = async (fields) => {
    const { type, body } = await encode(fields);
    const expected = new Map();
    for (const [name, value] of fields) {
      const read = typeof value === "string" ? value : new Upload(value.name, "image/png", value.bytes);
      expected.set(name, [...(expected.get(name) ?? []), read]);
    }
    const found = Object.entries(parseMultipart(body, type)).map(([name, value]) => [name, [value].flat()]);
    return JSON.stringify(found) === JSON.stringify([...expected]);
  };
  await t.resolves(fc.assert(fc.asyncProperty(entries, check), RUNS));
});

t.test("a damaged form is read or refused, and one that is cut short is always refused", async (t) => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 10, 13, 34, 45, 59, 255)), { maxLength: 8 });
  const isRefused = (body, type) => {
    try {
      return !parseMultipart(body, type);
    } catch (thrown) {
      if (thrown instanceof MalformedBody) return true;
      throw thrown;
    }
  };
  const check = async (fields, changes, cut) => {
    const { type, body } = await encode(fields);
    const damaged = body.slice();
    for (const [at, byte] of changes) damaged[at % damaged.length] = byte;
    isRefused(damaged, type);
    return isRefused(body.subarray(0, cut % (body.length - 2)), type);
  };
  await t.resolves(fc.assert(fc.asyncProperty(entries, edits, fc.nat(), check), RUNS));
});

t.test("the forms that other senders make", async (t) => {
  const nameOf = (disposition) => parse(`${part(`name=f; ${disposition}`)}--b--`).f.name;
  t.equal(nameOf('filename="say \\"hi\\".txt"'), 'say "hi".txt');
  t.equal(nameOf('filename="C:\\temp\\a; name=b.txt"'), "C:\\temp\\a; name=b.txt");
  t.equal(nameOf("filename=x; filename*=UTF-8''%C3%A9+1.txt"), "é+1.txt");
  t.strictSame(parse(`preamble\r\n--b \t\r\ncontent-disposition:form-data;NAME=a\r\n\r\n1\r\n--bb\r\n--b--epilogue`), {
    a: "1\r\n--bb",
  });
  t.strictSame(parse(`${part('name="a"')}--b--`, 'Multipart/Form-Data; charset=utf-8; Boundary="b"'), { a: "x" });
  t.strictSame(parse(`${part('name="a"; filename=""', "\r\n\r\n")}--b--`), {}, "an empty file input");
  t.strictSame(parse(`${part("name=a", "\r\n")}${part("name=b")}--b--`), { a: "", b: "x" }, "headers alone");
  t.strictSame(parse("--b--\r\n"), {});
});

t.test("refusals name the cause", async (t) => {
  t.throws(() => parse("--b--", "multipart/form-data"), /needs a boundary/);
  t.throws(() => parse(`${part("filename=a")}--b--`), /has no name/);
  t.throws(() => parse(`${part("name=a").repeat(1001)}--b--`), /more than 1000 parts/);
  t.throws(() => parse(`${part(`name=${"a".repeat(9000)}`)}--b--`), /within 8192 bytes/);
  t.throws(
    () => parse(`${part("name=a", "\r\nContent-Type: text/plain; charset=nope\r\n\r\nx")}--b--`),
    /"a" is not text/,
  );
});

t.test("a file's type is matched as media types are", async (t) => {
  const macros = "application/vnd.ms-excel.sheet.macroEnabled.12";
  const takes = (types, type) => file({ types }).safeParse(new Upload("a", type, new Uint8Array())).success;
  t.ok(takes([macros], macros), "in any letter case");
  t.ok(takes(["*/*"], "image/png"));
  t.ok(takes(["text/csv"], "Text/CSV; charset=utf-8"));
  t.notOk(takes(["text/*", macros], "image/png"));
});
