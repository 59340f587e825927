import fc from "fast-check";
import t from "tap";
import { mik } from "../../support/cli.ts";
import { project, serveProject } from "../../support/gateway.ts";
import { createTenant } from "../../support/tenants.ts";
import { callOf, inNode, KINDS, serveBoth, serveEvaluator } from "./support.ts";

// The machine's zone must show nowhere. Each comparison with Node sets the zone that it needs.
process.env.TZ = "Asia/Kathmandu";

const ZONES = { app: "UTC", berlin: "Europe/Berlin", lord: "Australia/Lord_Howe", newfoundland: "America/St_Johns" };
const tables = Object.fromEntries(
  Object.entries(ZONES).map(([name, zone]) => [
    name,
    `cpu_ms = 60000\n${name === "app" ? "" : `timezone = "${zone}"`}`,
  ]),
);
const gateway = await serveEvaluator(t, tables);

async function inZone(zone, work, args) {
  process.env.TZ = zone;
  try {
    return await inNode(work, args);
  } finally {
    process.env.TZ = "Asia/Kathmandu";
  }
}

/** V8 hides ICU's narrow space before AM and PM in some of its methods and versions, and not in others. */
const withPlainSpaces = (value) => JSON.parse(JSON.stringify(value).replaceAll("\u202f", " "));

/** `work` must give the same as in Node for each of `inputs`, in the zone of the guest `name`. */
async function agree(t, work, inputs, name = "app") {
  const each = `async (inputs) => { const results = []; for (const input of inputs) {
    try { results.push([input, await (${work})(input)]); } catch (error) { results.push([input, { threw: error.name }]); } } return results; }`;
  const expected = withPlainSpaces(await inZone(ZONES[name], each, [inputs]));
  t.ok(expected.filter(([, result]) => !result?.threw).length > inputs.length / 3, "most inputs are valid");
  for (const kind of KINDS) {
    const actual = withPlainSpaces(await gateway.run(kind, callOf(each, [inputs]), { name }));
    const differs = (_, at) => JSON.stringify(actual[at]) !== JSON.stringify(expected[at]);
    t.strictSame(
      actual.filter?.(differs).slice(0, 3) ?? actual,
      expected.filter(differs).slice(0, 3),
      `${kind} in ${ZONES[name]}`,
    );
  }
}

const sample = (arbitrary, numRuns = 200) => fc.sample(arbitrary, { seed: 15, numRuns });
const oneOf = fc.constantFrom;
const some = (members) => fc.record(members, { requiredKeys: [], noNullPrototype: true });

t.test("what once came out wrong is right", async (t) => {
  const d = 'new Date("2024-03-05T03:04:05Z")';
  const cases = {
    [`${d}.toLocaleDateString("en-GB")`]: "05/03/2024",
    [`${d}.toLocaleDateString() + ${d}.getHours() + Intl.DateTimeFormat().resolvedOptions().locale`]: "3/5/20243en-US",
    '(1234.5).toLocaleString("en-US", { style: "currency", currency: "USD" })': "$1,234.50",
    'await new (class extends Promise { then(resolve) { resolve("own"); } })((resolve) => resolve(null))': "own",
    'new Date("2024-07-01T12:00")': "2024-07-01T12:00:00.000Z",
    'String(new Date("0000-00-00 00:00:00"))': "Invalid Date",
    "[64, 65, 8, 0].map((bits) => String(BigInt.asUintN(bits, -1n)))": [
      "18446744073709551615",
      "36893488147419103231",
      "255",
      "0",
    ],
    "((target) => (Error.captureStackTrace(target), /at /.test(target.stack)))({})": true,
    '(/(b)(c)/.test("abcd"), [RegExp.$1, RegExp.$2, RegExp.$3, RegExp.lastMatch, RegExp.leftContext, RegExp.rightContext])':
      ["b", "c", "", "bc", "a", "d"],
    "await Array.fromAsync([1, Promise.resolve(2)], (item) => item * 2)": [2, 4],
  };
  for (const [expression, expected] of Object.entries(cases))
    await gateway.expect(t, `async () => ${expression}`, expected);
  await gateway.expect(t, '() => new Date("2024-07-01T12:00")', "2024-07-01T10:00:00.000Z", { name: "berlin" });
});

t.test("a module that names little still has what it names, and a timer that throws fails any guest", async (t) => {
  const source = `import { routes } from "mik-sdk";
    const euros = new Intl.NumberFormat("de", { style: "currency", currency: "EUR" });
    const day = new Intl.DateTimeFormat("en-GB", { dateStyle: "short", timeStyle: "short" });
    export default routes({
      "GET /": () => [euros.format(1), day.format(0), new Date(0).getHours(), /(a)/.exec("a") && RegExp.$1],
      "GET /timer": () => new Promise((resolve) => { setTimeout(() => { throw new Error("late"); }); setTimeout(resolve, 20); }),
    });`;
  const { call, logs } = await serveBoth(t, source, { app: "" }, { "mik.toml": '[server]\ntimezone = "Asia/Tokyo"' });
  for (const kind of KINDS) {
    t.strictSame(await (await call(kind, "/app/")).json(), ["1,00\u00a0€", "01/01/1970, 09:00", 9, "a"], kind);
    t.equal((await call(kind, "/app/timer")).status, 500, kind);
  }
  t.equal(logs.filter((line) => JSON.stringify(line).includes("Error: late")).length, 2);
});

t.test("mik build runs a module's top level in its zone", async (t) => {
  const source = "const start = new Date(2024, 0, 1); export default () => [start, start.getDate()];";
  const cwd = project(t, { "modules/app.ts": source, "mik.toml": '[modules.app]\ntimezone = "America/New_York"' });
  t.match(await mik(["build"], { cwd }), { code: 0 });
  t.strictSame(await (await (await serveProject(t, cwd)).fetch("/run/app")).json(), ["2024-01-01T05:00:00.000Z", 1]);
});

t.test("a tenant's script has it all", async (t) => {
  const tenant = await createTenant(gateway, "acme");
  await tenant.deploy(
    "s",
    `export default { fetch: () => Response.json([(1234.5).toLocaleString("de"), new URLPattern({ pathname: "/:id" }).test("http://a/1")]) };`,
  );
  t.strictSame((await tenant.run("s")).body, ["1.234,5", true]);
});

const DAY = 86_400_000;
const CHANGES = [
  "2024-03-31T01:00Z",
  "2024-10-27T01:00Z",
  "2024-04-06T15:00Z",
  "2024-10-05T15:30Z",
  "2024-03-10T05:30Z",
  "2024-11-03T04:30Z",
];
const time = fc.oneof(
  fc.integer({ min: -30_000 * DAY, max: 40_000 * DAY }),
  fc
    .tuple(oneOf(...CHANGES), fc.integer({ min: -30, max: 30 }))
    .map(([at, halves]) => Date.parse(at) + halves * 1_800_000),
);

t.test("local time agrees with Node", async (t) => {
  const work = `([time, field, value]) => {
    const date = new Date(time), utc = date.toISOString().match(/\\d+/g).map(Number);
    const read = "FullYear Month Date Day Hours Minutes Seconds Milliseconds TimezoneOffset Year".split(" ").map((name) => date["get" + name]());
    const texts = [date.toString().replace(/ \\(.*/, ""), date.toDateString(), date.toLocaleString("de"), +new Date(date.toString())];
    return [read, texts, +new Date(utc[0], utc[1] - 1, ...utc.slice(2)), +new Date(date.toISOString().slice(0, -1)), date["set" + field](value)];
  }`;
  const inputs = sample(
    fc.tuple(time, oneOf("FullYear", "Month", "Date", "Hours", "Minutes", "Year"), fc.integer({ min: -5, max: 2100 })),
    100,
  );
  for (const name of Object.keys(ZONES)) await agree(t, work, inputs, name);
  const shape = `() => { class Own extends Date {} const own = new Own(2020, 1); return [own instanceof Date, own instanceof Own, own.constructor === Own,
    new Date(0).constructor === Date, Date.name, Date.length, typeof Date(), String(new Date(1e12)), +new Date({ toString: () => "2020-01-01 10:00" , valueOf() { return this; } }),
    +new Date(new Date(5)), new Date(NaN).getHours(), new Date(NaN).setFullYear(2020), new Date(null), new Date(undefined)]; }`;
  await agree(t, shape, [0], "berlin");
});

t.test("dates are parsed as Node parses them", async (t) => {
  const day = oneOf(
    "2024-03-31",
    "2024-02-30",
    "2024-13-01",
    "2024-3-5",
    "2024/03/05",
    "03/05/2024",
    "March 5, 2024",
    "5 Mar 24",
    "Tue, 05 Mar 2024",
    "2024",
    "2024-03",
    "+002024-03-05",
    "0000-00-00",
    "5",
    "",
  );
  const clock = oneOf(
    "",
    "T02:30",
    "T12:00:00",
    "T24:00",
    "T12:00:00.123456",
    " 02:30",
    " 10:00:00 PM",
    " 25:00",
    " 1:2:3.4",
  );
  const zone = oneOf("", "", "Z", "+02:00", "-0330", " GMT", " GMT+0100 (CET)", " EST", " (UTC)", " UTC-5", " x");
  const texts = sample(fc.tuple(day, clock, zone), 500).map((parts) => parts.join(""));
  texts.push("10:00 2024-01-02", "10:00 2-Jan-2024", "Tue Jan 2 10:00:00 2024 -0500", "10:00 2024-01-02 EST");
  for (const name of ["app", "berlin"]) await agree(t, "(text) => [Date.parse(text), +new Date(text)]", texts, name);
});

const locale = oneOf(
  "en-US",
  "en-GB",
  "de",
  "fr-CH",
  "ja",
  "ar-EG",
  "hi-u-nu-deva",
  "tr",
  "sv",
  ["xx", "pl"],
  "not a locale",
);

t.test("dates are formatted as Node formats them", async (t) => {
  const options = fc.oneof(
    some({
      dateStyle: oneOf("full", "short"),
      timeStyle: oneOf("long", "short"),
      timeZone: oneOf("America/New_York", "UTC", "Nowhere"),
    }),
    some({
      weekday: oneOf("long"),
      month: oneOf("short", "2-digit"),
      hour: oneOf("2-digit"),
      hour12: fc.boolean(),
      timeZoneName: oneOf("short"),
      era: oneOf("short"),
    }),
  );
  const work = `([locale, options, method, from, to]) => {
    if (method.startsWith("to")) return new Date(from)[method](locale, options);
    return new Intl.DateTimeFormat(locale, options)[method](new Date(from), to);
  }`;
  const method = oneOf(
    "toLocaleString",
    "toLocaleDateString",
    "toLocaleTimeString",
    "format",
    "formatToParts",
    "formatRange",
    "resolvedOptions",
  );
  // These methods refuse the other's style, and versions of V8 differ on which of two faults they throw for.
  const hasOneFaultAtMost = ([locale, { dateStyle, timeStyle, timeZone }, method]) =>
    !{ toLocaleDateString: timeStyle, toLocaleTimeString: dateStyle }[method] ||
    (locale !== "not a locale" && timeZone !== "Nowhere");
  await agree(t, work, sample(fc.tuple(locale, options, method, time, time).filter(hasOneFaultAtMost)), "berlin");
});

t.test("numbers, lists, plurals and texts are as in Node", async (t) => {
  const number = fc.oneof(
    fc.integer().map(String),
    fc.double().map(String),
    oneOf("-0", "NaN", "12345678901234567890n", '"1.000000000000000005"', "1", "2"),
  );
  const options = some({
    style: oneOf("currency", "percent", "unit"),
    currency: oneOf("EUR", "JPY"),
    unit: oneOf("kilometer"),
    notation: oneOf("compact"),
    maximumFractionDigits: oneOf(0, 20, 500),
  });
  const numbers = `([locale, options, text]) => { const value = eval(text), { format } = Intl.NumberFormat(locale, options);
    return [format(value), [value, null].toLocaleString(locale, options), new Intl.NumberFormat(locale, options).formatToParts(value)]; }`;
  await agree(t, numbers, sample(fc.tuple(locale, options, number)));

  const words = fc.array(oneOf("a", "B", "ä", "z", "Å", "I", "ı", "a10", "a2", "ß", "👩‍👩‍👧", "a\0b", ""), {
    maxLength: 6,
  });
  const texts = `([locale, words, count]) => [
    words.toSorted(new Intl.Collator(locale, { numeric: count > 0 }).compare), words.map((word) => word.localeCompare("b", locale, { sensitivity: "base" })),
    words.join().toLocaleUpperCase(locale), words.join().toLocaleLowerCase(locale), new Intl.ListFormat(locale, { type: "disjunction" }).format(new Set(words)),
    [...new Intl.Segmenter(locale, { granularity: count > 0 ? "word" : "grapheme" }).segment(words.join(" "))], new Intl.Segmenter(locale).segment(words.join()).containing(count),
    new Intl.PluralRules(locale, { type: "ordinal" }).select(count), new Intl.RelativeTimeFormat(locale, { numeric: "auto" }).format(count, "day"),
    new Intl.DisplayNames(locale, { type: "region" }).of("CH"), Intl.getCanonicalLocales(locale), Intl.Collator.supportedLocalesOf(locale),
    ((tag) => [String(tag.maximize()), tag.language, tag.region, tag.hourCycle, (tag.getWeekInfo?.() ?? tag.weekInfo).firstDay])(new Intl.Locale([locale].flat().at(-1), { hourCycle: "h23" })),
  ]`;
  await agree(t, texts, sample(fc.tuple(locale, words, fc.integer({ min: -3, max: 4 })), 60));
});

t.test("Intl refuses what is over its limits", async (t) => {
  for (const expression of [
    'new Intl.NumberFormat("en", { x: "x".repeat(5000) })',
    'new Intl.NumberFormat().format("1".repeat(2000))',
    '"a".repeat(70000).localeCompare("b")',
    'new Intl.Segmenter().segment("a".repeat(9000))',
    'new Intl.ListFormat().format(Array(2000).fill("a"))',
    '"a".repeat(2 ** 20 + 1).toLocaleUpperCase()',
  ]) {
    await gateway.expect(t, `() => ${expression}`, { threw: "RangeError" });
  }
});

t.test("Intl does not write out a billion digits, or reorder thousands of marks", async (t) => {
  const work = `() => [...["1e999999999", "-1.E-999999999", "1e3"].map(new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format),
    ("a" + "\\u0f73".repeat(60000)).localeCompare("b")]`;
  await gateway.expect(t, work, ["∞", "-0", "1,000", -1]);
});

t.test("a format whose parts would make V8 end the process is refused", async (t) => {
  const work = `(formats) => formats.map(([locale, options]) => {
    try { return new Intl.DateTimeFormat(locale, options).formatToParts(0).length > 0; } catch (error) { return error.name; }
  })`;
  const month = { year: "numeric", month: "2-digit" };
  const formats = [
    ["ksh", month],
    ["my", { calendar: "buddhist" }],
    ["de-CH", month],
    ["fa", month],
    ["ja-u-ca-japanese", month],
  ];
  await gateway.expect(t, work, ["RangeError", "RangeError", true, true, true], { args: [formats] });
});

t.test("promise jobs run in Node's order", async (t) => {
  const step = oneOf(
    ".then(note)",
    ".then(() => Promise.resolve(note()))",
    ".then(() => { throw note(); })",
    ".catch(note)",
    ".finally(note)",
    ".then(() => ({ then(resolve) { resolve(note()); } }))",
    ".then(async () => { await note(); await Promise.resolve(); note(); })",
    ".then(() => Promise.all([1, Promise.resolve()]).then(note))",
    ".then(() => Promise.race([Promise.reject(note()), 2]))",
    ".then(() => Promise.allSettled([Promise.reject(), note()]))",
    ".then(() => queueMicrotask(note))",
  );
  const programs = sample(
    fc.array(fc.array(step, { minLength: 1, maxLength: 5 }), { minLength: 2, maxLength: 4 }),
    60,
  ).map(
    (chains) =>
      `async () => { const order = []; await Promise.allSettled([${chains.map((steps, at) => `((note) => Promise.resolve()${steps.join("")})(() => order.push(${at}))`)}]); return order.join(""); }`,
  );
  await agree(t, `(at) => [${programs}][at]()`, [...programs.keys()]);
});
