import fc from "fast-check";
import { ui } from "mik-sdk";
import t from "tap";
import { readPage } from "#sdk/pages/page";
import { checkSubmission, toErrors as toErrorsOf } from "#sdk/pages/submission";
import { project } from "../support/gateway.ts";
import { typeErrors } from "../support/types.ts";

const SEEDED = { seed: 7, numRuns: 500 };

const throughJson = (value) => JSON.parse(JSON.stringify(value));
const pageWith = (members) => readPage(throughJson({ title: "T", ...members }));
const pageOf = (...content) => pageWith({ content });
const many = (length, make) => Array.from({ length }, (_, index) => make(index));

const CUP = { id: "cup", title: "Cup", targetQuantity: 2, barcodes: ["01", "02"] };
const POT = { id: 7, title: "Pot", targetQuantity: 1, barcodes: ["02", "03"] };
const pickList = (options) => ui.pickList("pick", { data: [CUP, POT], ...options });
const withItem = (members) => pickList({ data: [{ ...CUP, ...members }] });

/** Each fault as `field: message`. */
const faultsOf = (page, given) =>
  (checkSubmission(page, given).errors ?? []).map(({ field, message }) => `${field}: ${message}`);

t.test("a page gets its defaults, and keeps only what is known", async (t) => {
  const rows = [
    { sku: "a", at: new Date(0), tags: ["x"] },
    { sku: null, constructor: 5n },
  ];
  const page = pageOf(
    ui.banner("Hello"),
    false,
    null,
    { ...ui.text("<b>"), html: true },
    ui.table(rows),
    ui.table({ data: rows, columns: ["sku"] }),
    ui.input.text("note", { label: null, description: null, defaultValue: null }),
    ui.input.date("day", { min: new Date(2030, 0, 31, 23), required: true }),
    ui.select("size", { options: [0, { value: false, label: "None" }], defaultValue: false }),
    ui.pickList("pick", { data: [{ id: 1, title: "A", targetQuantity: 0, barcodes: null, image: null, cost: 5 }] }),
  );
  t.strictSame(page, {
    title: "T",
    content: [
      { type: "banner", title: "Hello", tone: "info" },
      { type: "text", text: "<b>" },
      {
        type: "table",
        columns: ["sku", "at", "tags", "constructor"],
        rows: [
          ["a", "1970-01-01T00:00:00.000Z", '["x"]', ""],
          ["", "", "", "5"],
        ],
      },
      { type: "table", columns: ["sku"], rows: [["a"], [""]] },
      { type: "input.text", name: "note", label: "note", required: false, multiline: false },
      { type: "input.date", name: "day", label: "day", required: true, min: "2030-01-31" },
      {
        type: "select",
        name: "size",
        label: "size",
        required: false,
        defaultValue: false,
        options: [
          { value: 0, label: "0" },
          { value: false, label: "None" },
        ],
      },
      {
        type: "pickList",
        name: "pick",
        label: "pick",
        items: [{ id: 1, title: "A", targetQuantity: 0, barcodes: [] }],
        supportedInputs: { scanner: true, manual: true },
        duplicateHandling: "increaseQuantity",
        autoContinue: false,
      },
    ],
    actions: [{ value: "submit", label: "Submit" }],
    scopes: [],
  });
  t.strictSame(readPage(page), page, "reading it again changes nothing");

  const render = (row, index) => ({ ...row, id: index, targetQuantity: 1, barcodes: [row.code, "01", "01"] });
  t.strictSame(pageOf(pickList({ data: [{ title: "A", code: null }], render })).content[0].items, [
    { id: 0, title: "A", targetQuantity: 1, barcodes: ["01"] },
  ]);
  for (const image of ["/a b.png", "https://cdn.example/a@2x.png?w=1"]) {
    t.equal(pageOf(withItem({ image })).content[0].items[0].image, image);
  }
});

t.test("a page that is wrong says where and why", async (t) => {
  const elements = [
    [() => ui.input.text("a", { requried: true }), 'no option "requried" in ui.input.text()'],
    [() => ui.input.number("a", "Amount"), "ui.input.number() takes no text in the place of options"],
    [() => ui.banner({ title: "a", type: "text" }), 'no option "type" in ui.banner()'],
    [() => ui.table([1]), "ui.table() needs a list of objects"],
    [() => ui.pickList("a"), 'a list as its "data"'],
    [() => pickList({ render: "title" }), '"render" in ui.pickList() is no function'],
    [() => pickList({ supportedInputs: { scaner: false } }), 'no option "scaner"'],
    [() => pickList({ render: ({ id }) => ({ id, barcode: "1" }) }), 'no option "barcode"'],
    [() => pickList({ render: () => undefined }), "items[0] must be an object, not null"],
    [() => "Hello", 'The page: content[0] must be made with ui, not "Hello"'],
    [() => ({ type: "constructor" }), "must be made with ui"],
    [() => ui.banner({ title: "a", tone: "red" }), 'tone must be one of info, success, warning, error, not "red"'],
    [() => ui.text("a".repeat(10_001)), "text may have at most 10000 characters"],
    [() => ui.table(many(1001, (n) => ({ n }))), "rows may have at most 1000 entries, not 1001"],
    [() => ({ type: "table", columns: ["a"], rows: [[]] }), "rows[0] needs a cell for each column"],
    [() => ui.input.text(" "), "name is required"],
    [() => ui.input.text("a.b"), 'The page, content[0] (ui.input.text "a.b"): name may have no dots'],
    [() => ui.input.text("__proto__"), "that name is reserved"],
    [() => ui.input.text("a", { required: "yes" }), 'required must be true or false, not "yes"'],
    [() => ui.input.text("a", { minLength: 10_001 }), "minLength is above maxLength, which is 10000"],
    [() => ui.input.text("a", { maxLength: 0 }), "maxLength must be at least 1"],
    [() => ui.input.number("a", { min: 2, max: 1 }), "min is above max"],
    [() => ui.input.number("a", { min: 0.1, max: 0.9, integer: true }), "no whole number from min to max"],
    [() => ui.input.number("a", { min: 1, defaultValue: 0 }), "defaultValue 0 would be refused: Enter 1 or more."],
    [() => ui.input.date("a", { min: "2030-02-30" }), "min must be a date such as 2030-01-31"],
    [() => ui.input.date("a", { max: new Date("soon") }), 'not "Invalid Date"'],
    [() => ui.input.date("a", { min: "2030-01-02", max: "2030-01-01" }), "min is after max"],
    [() => ui.select("a"), "options must be a list"],
    [() => ui.select("a", { options: [1, "1"] }), 'two options have the value "1"'],
    [() => ui.select("a", { options: [""] }), "options[0]: value is required"],
    [() => ui.select("a", { options: [], required: true }), "it is required, and has no options"],
    [() => ui.select("a", { options: ["s"], defaultValue: "m" }), "Choose one of the options."],
    [() => pickList({ data: [CUP, CUP] }), 'two items have the id "cup"'],
    [() => pickList({ data: many(501, (id) => ({ ...CUP, id })) }), "items may have at most 500 entries"],
    [() => pickList({ supportedInputs: { scanner: false, manual: false } }), "scanner or manual must be on"],
    [() => pickList({ duplicateHandling: "reject" }), "one of increaseQuantity, rejectDuplicates"],
    [() => withItem({ targetQuantity: 1.5 }), "items[0]: targetQuantity must be a whole number"],
    [() => withItem({ targetQuantity: Number.NaN }), "targetQuantity is required"],
    [() => withItem({ barcodes: "01" }), "barcodes must be a list"],
    [() => withItem({ barcodes: [123] }), "barcodes[0] must be text, since a number loses its leading zeros"],
    ...["", "01 ", "0\n1"].map((code) => [() => withItem({ barcodes: [code] }), "must be printable text"]),
    ...["http://a.example/", "data:,", "a.png", "//a.example", "/\\a.example", "/\t/a.example", " //a.example"]
      .concat("https://u:p@a.example/", "https:///u@a.example", "https:a.png", "https://a b/")
      .map((image) => [() => withItem({ image }), "image must be an https URL"]),
  ];
  const pages = [
    [{ title: null }, "The page: title is required"],
    [{ content: ui.text("a") }, "content must be a list, not an object"],
    [{ content: many(101, () => ui.text("a")) }, "content may have at most 100 elements"],
    [{ content: [ui.input.text("a"), ui.input.date("a")] }, 'two fields have the name "a"'],
    [{ actions: [] }, "actions may not be empty"],
    [{ actions: [1] }, "actions[0]: value must be text, not 1"],
    [{ actions: ["ok", { value: "ok" }] }, 'two actions have the value "ok"'],
    [{ actions: many(11, String) }, "actions may have at most 10 entries"],
    [{ scopes: "pick" }, "scopes must be a list"],
    [{ scopes: ["read write"] }, "scopes[0] must be a name without spaces or quotes"],
  ];
  for (const [make, message] of elements) t.throws(() => pageOf(make()), { name: "TypeError", message }, message);
  for (const [members, message] of pages) t.throws(() => pageWith(members), { name: "TypeError", message }, message);
});

t.test("inputs", async (t) => {
  const page = pageOf(
    ui.input.text("constructor", { minLength: 2, maxLength: 3 }),
    ui.input.text("note", { multiline: true, defaultValue: "unused" }),
    ui.input.number("count", { min: 0, max: 9, integer: true }),
    ui.input.boolean("gift"),
    ui.input.date("day", { min: "2028-01-01", max: "2030-12-31" }),
    ui.select("size", { options: [0, "m"] }),
  );
  const empty = { constructor: null, note: null, count: null, gift: false, day: null, size: null };
  const full = { constructor: "ab", note: "a\nb", count: 0, gift: true, day: "2028-02-29", size: 0 };
  t.strictSame(checkSubmission(page, {}), { action: "submit", values: empty });
  t.strictSame(checkSubmission(page, { action: null, values: { note: " \n", day: "" } }).values, empty);
  t.strictSame(checkSubmission(page, { values: full }).values, full);

  for (const [name, value, message] of [
    ["constructor", 12, "Enter text."],
    ["constructor", "a", "Enter at least 2 characters."],
    ["constructor", "abcd", "Enter at most 3 characters."],
    ["constructor", "a\nb", "Enter a single line."],
    ["note", "a".repeat(10_001), "Enter at most 10000 characters."],
    ["count", "1", "Enter a number."],
    ["count", JSON.parse("1e999"), "Enter a number."],
    ["count", 1.5, "Enter a whole number."],
    ["count", -1, "Enter 0 or more."],
    ["count", 10, "Enter 9 or less."],
    ["gift", 0, "Choose true or false."],
    ["day", "2029-02-29", "Enter a real date, such as 2030-01-31."],
    ["day", "2029-02-01T00:00:00Z", "Enter a real date, such as 2030-01-31."],
    ["day", "2027-12-31", "Enter 2028-01-01 or later."],
    ["day", "2031-01-01", "Enter 2030-12-31 or earlier."],
    ["size", "0", "Choose one of the options."],
    ["__proto__", {}, 'This page has no field "__proto__".'],
  ]) {
    t.strictSame(faultsOf(page, { values: { [name]: value } }), [`${name}: ${message}`], `${name}: ${message}`);
  }
  for (const given of [null, [], { values: [] }, { value: {} }]) t.match(faultsOf(page, given), [/^: Send \{ action/]);
  t.equal(faultsOf(page, { values: Object.fromEntries(many(5000, (n) => [n, 1])) }).length, 100);

  const content = [ui.input.text("name", { required: true }), ui.input.boolean("terms", { required: true })];
  t.strictSame(faultsOf(pageWith({ content, actions: ["yes", "no"] }), { values: { name: " ", terms: false } }), [
    ": Choose one of the actions: yes, no.",
    "name: This is required.",
    "terms: This must be checked.",
  ]);
  t.strictSame(faultsOf(page, { action: "other" }), [": Choose one of the actions: submit."]);
});

t.test("a pick list", async (t) => {
  const cup = (quantity, ...scannedBarcodes) => ({ id: "cup", quantity, scannedBarcodes });
  const pot = { id: 7, quantity: 1, scannedBarcodes: ["02"] };
  const picked = (pick) => checkSubmission(pageOf(pickList()), { values: { pick } }).values.pick.items;
  t.strictSame(picked({ items: [{ ...pot, targetQuantity: 9 }, cup(2, "02", "02")] }), [
    { ...cup(2, "02", "02"), targetQuantity: 2 },
    { ...pot, targetQuantity: 1 },
  ]);
  t.has(picked({ items: [{ id: 7, quantity: 1 }] }), [cup(0), { quantity: 1, scannedBarcodes: [] }]);
  t.has(picked(undefined), [{ quantity: 0 }, { quantity: 0 }]);

  const once = { duplicateHandling: "rejectDuplicates" };
  const range = "0.quantity: Cup: the quantity must be a whole number from 0 to 2.";
  for (const [items, fault, options] of [
    [[null], "0: Send an item as { id, quantity, scannedBarcodes }."],
    [[{ ...pot, barcodes: [] }], "0: Send an item as { id, quantity, scannedBarcodes }."],
    [[{ ...pot, id: "7" }], '0.id: No item has the id "7".'],
    [[pot, pot], "1.id: Pot is listed twice."],
    ...[3, -1, 0.5, "1", undefined].map((quantity) => [[cup(quantity)], range]),
    [[cup(1, "01", "01")], "0.quantity: Cup: there are more scans than the quantity."],
    [[cup(1, "03")], '0.scannedBarcodes: Cup: "03" is not one of its barcodes.'],
    [[{ ...pot, scannedBarcodes: "02" }], "0.scannedBarcodes: Pot: the scanned barcodes must be a list."],
    [[pot], "0.scannedBarcodes: Pot: this list takes no scans.", { supportedInputs: { scanner: false } }],
    [[cup(2, "01")], "0.quantity: Cup: each one must be scanned.", { supportedInputs: { manual: false } }],
    [[cup(2, "01", "01")], '0.scannedBarcodes: Cup: "01" was already scanned.', once],
    [[cup(1, "02"), pot], '1.scannedBarcodes: Pot: "02" was already scanned.', once],
  ]) {
    t.strictSame(faultsOf(pageOf(pickList(options)), { values: { pick: { items } } }), [`pick.items.${fault}`], fault);
  }
  for (const pick of [[], { items: {} }, { cup: 1 }]) {
    t.match(faultsOf(pageOf(pickList()), { values: { pick } }), [/^pick: Send a pick list as/]);
  }
});

t.test("whatever is sent, what is accepted keeps the rules and is accepted again", async (t) => {
  const mostly = (arbitrary) => fc.oneof({ arbitrary, weight: 12 }, fc.jsonValue({ maxDepth: 2 }));
  const entry = fc.record({
    id: mostly(fc.constantFrom("cup", 7)),
    quantity: mostly(fc.nat(2)),
    scannedBarcodes: mostly(fc.array(fc.constantFrom("01", "02", "03"), { maxLength: 2 })),
  });
  const pick = mostly(fc.record({ items: fc.array(mostly(entry), { maxLength: 2 }) }));
  const page = pageOf(pickList({ duplicateHandling: "rejectDuplicates", supportedInputs: { manual: false } }));
  let scansAccepted = 0;
  for (const given of fc.sample(mostly(fc.record({ values: fc.record({ pick }) })), SEEDED)) {
    const result = checkSubmission(page, given);
    const items = result.values?.pick.items ?? [];
    const scans = items.flatMap(({ scannedBarcodes }) => scannedBarcodes);
    if (scans.length === 0) continue;
    scansAccepted += scans.length;
    t.equal(new Set(scans).size, scans.length);
    t.ok(items.every((item) => item.quantity === item.scannedBarcodes.length && item.quantity <= item.targetQuantity));
    t.strictSame(checkSubmission(page, result), result);
  }
  t.ok(scansAccepted > 5);
});

t.test("any member of a page may be any JSON, and at worst it is refused with its place", async (t) => {
  const { content } = pageOf(
    ui.table([{ a: 1 }]),
    ui.input.number("n", { min: 0, defaultValue: 1 }),
    ui.input.date("d", { max: "2030-01-01" }),
    ui.select("s", { options: [1], defaultValue: 1 }),
    pickList(),
  );
  const places = content.flatMap((element) => Object.keys(element).map((key) => [element, key]));
  const isReadOrRefused = ([element, key], value) => {
    try {
      return pageOf({ ...element, [key]: value }).content.length === 1;
    } catch (error) {
      return error instanceof TypeError && /^The page\W+content\[0\]/.test(error.message);
    }
  };
  t.doesNotThrow(() => fc.assert(fc.property(fc.constantFrom(...places), fc.jsonValue(), isReadOrRefused), SEEDED));
});

t.test("what validate returns", async (t) => {
  const toErrors = (returned) => toErrorsOf(returned, pageOf(ui.input.text("valid")));
  t.strictSame(toErrors({ valid: false }), [], "a field may have the name of a flag");
  for (const returned of [undefined, null, true, "", {}, [], { a: false, b: null, c: "" }, [false]]) {
    t.strictSame(toErrors(returned), [], `${JSON.stringify(returned)} is valid`);
  }
  const fault = { field: "a", message: "No" };
  for (const returned of [{ a: "No", b: 0 }, [null, fault], fault]) t.strictSame(toErrors(returned), [fault]);
  for (const returned of ["No", ["No"], [{ message: "No" }]])
    t.strictSame(toErrors(returned), [{ ...fault, field: "" }]);
  t.strictSame(toErrors({ message: "No" }), [{ ...fault, field: "message" }]);
  t.match(toErrors(false), [{ field: /^$/, message: "not accepted" }]);
  for (const returned of [0, 1, { a: true }, { a: ["No"] }, [{}], [[]], [{ field: 1, message: "No" }]]) {
    t.throws(() => toErrors(returned), { name: "TypeError", message: "validate() must return" });
  }
  const bounded = toErrors(many(500, () => "a".repeat(5000)));
  t.strictSame([bounded.length, bounded[0].message.length], [100, 1000]);
});

t.test("values are typed from the content", async (t) => {
  const source = `import { type PickedItem, ui, type ValuesOf } from "mik-sdk";
    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    const content = [
      ui.banner("Hello"),
      ui.input.text("name", { required: true }),
      ui.input.text("note"),
      ui.input.number("count", { min: 1 }),
      ui.input.boolean("gift"),
      Math.random() > 0.5 && ui.input.date("day", { required: true, min: new Date() }),
      ui.select("size", { options: ["s", { value: 2, label: "Two" }], defaultValue: 2, required: true }),
      ui.pickList("pick", { data: [{ sku: "a" }], render: ({ sku }) => ({ id: sku, title: sku, targetQuantity: 1 }) }),
    ] as const;
    export const isSame: Same<ValuesOf<typeof content>, {
      name: string; note: string | null; count: number | null; gift: boolean; day?: string | undefined;
      size: "s" | 2; pick: { items: PickedItem[] };
    }> = true;
    ui.pickList("whole", { data: [{ id: 1, title: "A", targetQuantity: 1, image: null }] });
    // @ts-expect-error These rows need a render.
    ui.pickList("bare", { data: [{ sku: "a" }] });
    // @ts-expect-error It is not an option.
    ui.select("size", { options: ["s"], defaultValue: "m" });
    // @ts-expect-error It is not a column.
    ui.table({ data: [{ a: 1 }], columns: ["b"] });`;
  t.equal(typeErrors(project(t, { "a.ts": source }), ["a.ts"]), "");
});
