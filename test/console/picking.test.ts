/** What a page's form works out from keys, scans and faults. None of this needs a browser. */
import fc from "fast-check";
import t from "tap";
import { checkSubmission } from "#sdk/pages/submission";
import { Draft } from "../../console/form/draft.ts";
import { placeFaults } from "../../console/form/faults.ts";
import { findCode } from "../../console/form/keystrokes.ts";
import { adjust, scan } from "../../console/form/picking.ts";
import { forgetInput, loadInput, saveInput } from "../../console/form/saved.ts";

/** The code at the end of `parts`. Each is `[text, gapMs, pauseBeforeMs, target]`, and Enter keeps the last one's pace. */
function codeIn(isInField, ...parts) {
  let atMs = 0;
  const keys = parts.flatMap(([text, gapMs, pauseMs = 0, target = "here"]) => {
    atMs += pauseMs;
    return [...text].map((char) => {
      atMs += gapMs;
      return { char, atMs, target };
    });
  });
  const enter = { atMs: atMs + parts.at(-1)[1], target: "here", isInField };
  return findCode(keys, enter, (text) => text === "12345")?.text;
}

t.test("in a field, only a scanner's pace makes a code", async (t) => {
  t.equal(codeIn(true, ["12345", 5]), "12345");
  t.equal(codeIn(true, ["12345", 60]), "12345", "a slow scanner");
  t.equal(codeIn(true, ["12", 5], ["345", 5, 400]), "12345", "one that stalls");
  t.equal(codeIn(true, ["note", 150], ["12345", 5, 200]), "12345");
  t.equal(codeIn(true, ["note", 150], ["999", 5, 200]), "999");
  t.equal(codeIn(true, ["012345", 5]), "012345", "an unknown code that ends with a known one");
  t.equal(codeIn(true, ["12345", 150]), undefined);
  t.equal(codeIn(true, ["quick typist", 60]), undefined);
  t.equal(codeIn(true, ["note", 150], ["ok", 20, 200]), undefined, "two keys that were rolled over");
  t.equal(codeIn(true, ["12345", 5], ["", 2000]), undefined, "an Enter that comes much later");
});

t.test("outside fields, any pace does", async (t) => {
  t.equal(codeIn(false, ["12345", 5000]), "12345");
  t.equal(codeIn(false, ["012345", 5000]), "012345");
  t.equal(codeIn(false, ["x", 5], ["12345", 5, 300]), "12345", "after a stray key");
  t.equal(codeIn(false, ["x", 5], ["999", 5, 3000]), "999");
  t.equal(codeIn(false, ["12", 5, 0, "there"], ["345", 5]), "12345", "the focus moved during the scan");
  t.equal(codeIn(false, ["12345", 150, 0, "there"]), undefined, "Enter on a button, after typing in a field");
  t.equal(codeIn(false, ["", 5]), undefined);
});

const code = fc.constantFrom("a", "b", "c", "d");
const lists = fc.record({
  type: fc.constant("pickList"),
  name: fc.constant("pick"),
  items: fc
    .array(fc.record({ targetQuantity: fc.nat(3), barcodes: fc.uniqueArray(code) }), { minLength: 1, maxLength: 4 })
    .map((items) => items.map((item, id) => ({ ...item, id, title: `Item ${id}` }))),
  supportedInputs: fc.record({ scanner: fc.boolean(), manual: fc.boolean() }),
  duplicateHandling: fc.constantFrom("increaseQuantity", "rejectDuplicates"),
});
const pageOf = (list) => ({ content: [list], actions: [{ value: "go" }] });
const draftOf = (list, stored) => new Draft(pageOf(list), stored, () => {});
const errorsOf = (list, draft) => checkSubmission(pageOf(list), { action: "go", values: draft.toValues() }).errors;

t.test("the gateway takes whatever scans and taps make, and a reload keeps it", async (t) => {
  const moves = fc.array(fc.oneof(code, fc.tuple(fc.nat(3), fc.constantFrom(1, -1))), { maxLength: 30, size: "max" });
  const holds = fc.property(lists, moves, (list, moves) => {
    const { scanner, manual } = list.supportedInputs;
    const draft = draftOf(list);
    for (const move of moves) {
      const lines = draft.lines(list);
      if (typeof move === "string") {
        const { refusal, at, line } = scan(list, lines, move);
        if (scanner && !refusal) draft.setLine(list, at, line);
      } else if (lines[move[0]] && (manual || move[1] < 0))
        draft.setLine(list, move[0], adjust(lines[move[0]], move[1]));
    }
    const reloaded = draftOf(list, JSON.parse(JSON.stringify(draft.toStored())));
    return !errorsOf(list, draft) && JSON.stringify(reloaded.toValues()) === JSON.stringify(draft.toValues());
  });
  t.doesNotThrow(() => fc.assert(holds, { numRuns: 500 }));
});

t.test("and whatever is restored, however the stored input was damaged", async (t) => {
  const odd = (usual) => fc.oneof(usual, fc.jsonValue());
  const line = fc.record({
    id: fc.nat(3),
    quantity: odd(fc.integer({ min: -2, max: 9 })),
    scannedBarcodes: odd(fc.array(code)),
  });
  const stored = odd(fc.record({ pick: odd(fc.array(odd(line))) }));
  const holds = fc.property(lists, stored, (list, stored) => !errorsOf(list, draftOf(list, stored)));
  t.doesNotThrow(() => fc.assert(holds, { numRuns: 500 }));
});

t.test("every fault has a place", async (t) => {
  const fields = [
    { type: "pickList", name: "pick", items: [{}, {}] },
    { type: "input.text", name: "note" },
  ];
  const paths = ["", "gone", "notes", "note", "note.items.0", "pick.items", "pick.items.1.quantity", "pick.items.2"];
  const errors = paths.map((field, at) => ({ field, message: `#${at}` }));
  t.strictSame(placeFaults(errors, fields), {
    page: ["#0", "gone: #1", "notes: #2"],
    fields: new Map([
      ["note", { own: ["#3", "#4"], items: new Map() }],
      ["pick", { own: ["#5", "#7"], items: new Map([[1, ["#6"]]]) }],
    ]),
  });
});

t.test("saved input is bounded, and leaves the site's own keys alone", async (t) => {
  let room = Number.POSITIVE_INFINITY;
  const storage = Object.create({
    getItem: (key) => storage[key] ?? null,
    removeItem: (key) => delete storage[key],
    setItem(key, text) {
      if (!(key in storage) && Object.keys(storage).length >= room) throw new Error("The store is full");
      storage[key] = text;
    },
  });
  let nowMs = Date.now();
  t.intercept(globalThis, "localStorage", { value: storage });
  t.capture(Date, "now", () => nowMs++);
  storage.cart = "the site's";

  for (let page = 0; page < 25; page++) saveInput(`page ${page}`, page);
  t.same(
    [4, 5, 24].map((page) => loadInput(`page ${page}`)),
    [undefined, 5, 24],
    "the latest 20 are kept",
  );
  room = 3;
  saveInput("full", "fits");
  t.same([loadInput("full"), loadInput("page 24"), loadInput("page 23")], ["fits", 24, undefined]);
  nowMs += 31 * 86_400_000;
  saveInput("later", 1);
  forgetInput("later");
  t.same(Object.keys(storage), ["cart"], "old ones go");
});
