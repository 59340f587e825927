import { until } from "../../support/gateway.ts";
import { sees, tooWide } from "../browser.ts";
import { FILES, ITEMS, MUG, SPOON, TOWEL } from "../waiting-project.ts";

const row = (page, title) => page.getByRole("listitem").filter({ hasText: title });
const counts = (page) => page.locator(".pick-count b").allInnerTexts();
const background = (locator) => locator.evaluate((element) => getComputedStyle(element).backgroundColor);
const stored = (page) => page.evaluate("JSON.stringify(localStorage)");

export async function byScannerAlone(t, { page, show, scan, runs }) {
  const run = await show("pick", { data: ITEMS, autoContinue: true });
  await sees(t, page, "0 of 23 picked");
  t.same(await tooWide(page), []);
  const { width, height } = await page.getByRole("button", { name: "Add one Mug" }).boundingBox();
  t.ok(width >= 48 && height >= 48, "the buttons are large");

  const plain = await background(row(page, "Mug"));
  await scan(MUG);
  await sees(t, row(page, "Mug"), "1 of 2");
  t.equal(await background(row(page, "Mug")), plain);
  await scan(MUG);
  await sees(t, row(page, "Mug"), "✓ Done");
  const [red, green, blue] = (await background(row(page, "Mug"))).match(/[\d.]+/g).map(Number);
  t.ok(green > red && green > blue, "a complete item is green");

  await scan(MUG);
  await sees(t, page.getByRole("alert"), "Too many: Mug is already complete");
  await scan(`9${SPOON}`);
  await sees(t, page.getByRole("alert"), `Unknown barcode: 9${SPOON}`);
  await scan(...Array(20).fill(SPOON));
  await sees(t, page, "22 of 23 picked");
  await sees(t, page, "2 of 3 items complete");

  // This one comes from Playwright's own keyboard, in real time.
  await page.keyboard.type(`${TOWEL}\n`);
  await sees(t, page.getByRole("heading"), "Submitted");
  t.strictSame(await runs.result(run), {
    action: "finish",
    values: {
      items: {
        items: [
          { id: 1, quantity: 2, targetQuantity: 2, scannedBarcodes: [MUG, MUG] },
          { id: "towel", quantity: 1, targetQuantity: 1, scannedBarcodes: [TOWEL] },
          { id: 3, quantity: 20, targetQuantity: 20, scannedBarcodes: Array(20).fill(SPOON) },
        ],
      },
    },
  });
}

export async function anyFocus(t, { page, show, scan, type, runs }) {
  const data = [{ id: 1, title: "Towel", targetQuantity: 99, barcodes: [TOWEL, MUG, SPOON] }];
  const run = await show("pick", { data, fields: true });
  const field = (label) => page.getByLabel(label, { exact: true });
  const button = (name) => page.getByRole("button", { name, exact: true });
  let picked = 0;
  async function counted(more, message) {
    picked += more;
    t.same(await counts(page), [`${picked} of 99`], message);
  }

  for (const name of ["Add one Towel", "Remove one Towel", "Finish"]) {
    await button(name).focus();
    await scan(TOWEL, MUG, "");
    await counted(2, `on ${name}, with a space in the code and a second Enter after it`);
  }
  const before = { Note: "", Story: "", Parcels: "1", Day: "2030-01-31", Carrier: '"Air"', Barcode: "" };
  for (const [label, value] of Object.entries(before)) {
    await field(label).focus();
    await scan(SPOON, "S-404", TOWEL, MUG);
    await counted(3, `in ${label}`);
    t.equal(await field(label).inputValue(), value, "which keeps its value");
  }
  await field("Gift").focus();
  await scan(TOWEL);
  await counted(1, "on a checkbox");

  await field("Story").focus();
  await type(`${SPOON}\nbent`);
  await scan(MUG);
  await type(" a bit");
  await counted(1, "between a person's words, one of which is a barcode");
  await field("Note").focus();
  await type("Fragile\n");
  await field("Barcode").focus();
  await type(`${SPOON}\n`);
  await counted(1, "typed into the field for codes");

  await button("Add one Towel").focus();
  await type(`${TOWEL}\n`, 3000);
  await counted(1, "typed slowly outside fields");
  await type("x");
  await scan(MUG);
  await counted(1, "after a stray key");
  await type("\n ");
  await counted(2, "Enter and Space still press a button");

  await button("Abandon").focus();
  await type("\n");
  const { action, values } = await runs.result(run);
  const typed = { note: "Fragile", story: `${SPOON}\nbent a bit`, parcels: 1, day: "2030-01-31", carrier: "Air" };
  t.hasStrict({ action, ...values }, { action: "abandon", ...typed, gift: false }, "nothing submitted it earlier");
  t.same([values.items.items[0].quantity, values.items.items[0].scannedBarcodes.length], [picked, picked - 2]);
}

export async function shortPick(t, { page, show, scan, click, runs }) {
  const run = await show("pick", { data: ITEMS, fields: true, autoContinue: true });
  await scan(MUG, MUG, SPOON);
  for (const name of ["Remove one Mug", "Add one Spoon", "Add one Spoon", "Remove one Spoon"]) await click(name);
  await page.getByLabel("Note").fill("wrong");
  await page.getByLabel("Gift").check();
  await page.getByLabel("Carrier").selectOption("Sea");
  t.notMatch(await stored(page), new URL(page.url()).searchParams.get("token"), "the link's secret is not stored");

  await page.reload();
  await sees(t, page, "3 of 23 picked");
  t.same(await counts(page), ["1 of 2", "0 of 1", "2 of 20"]);
  await click("Finish");
  await sees(t, row(page, "Spoon"), "Spoons go in pairs.");
  await sees(t, page.locator(":focus"), "Count again.");

  await page.getByLabel("Note").fill("Out of towels");
  await click("Finish");
  const { items, ...others } = (await runs.result(run)).values;
  t.hasStrict(others, { note: "Out of towels", gift: true, carrier: "Sea" });
  t.same(
    items.items.map(({ quantity, scannedBarcodes }) => [quantity, ...scannedBarcodes]),
    [[1, MUG], [0], [2, SPOON]],
  );
  await sees(t, page, "Submitted");
  t.equal(await stored(page), "{}");
}

export async function scannerOnly(t, { page, show, scan, click, runs }) {
  const data = [
    { id: "a", title: "First", targetQuantity: 1, barcodes: ["S-1", "S-2"] },
    { id: "b", title: "Second", targetQuantity: 2, barcodes: ["S-1", "S-2", "S-3"] },
  ];
  const run = await show("pick", { data, duplicateHandling: "rejectDuplicates", supportedInputs: { manual: false } });
  await scan("S-1", "S-1", "S-2");
  await sees(t, page.getByRole("alert"), "Already scanned: S-1");
  t.same(await counts(page), ["1 of 1", "1 of 2"], "a shared barcode goes to the first item that is short");
  t.equal(await page.getByRole("button", { name: /^(Add|Remove) one/ }).count(), 0);

  await click("Undo scan of First");
  await scan("S-3", "S-1");
  await click("Finish");
  t.same(
    (await runs.result(run)).values.items.items.map(({ scannedBarcodes }) => scannedBarcodes),
    [["S-1"], ["S-2", "S-3"]],
  );
}

export async function manualOnly(t, { page, show, scan, click, runs }) {
  const run = await show("pick", { data: ITEMS.slice(1, 2), supportedInputs: { scanner: false }, autoContinue: true });
  await page.evaluate(`Object.defineProperty(window, "localStorage", { get() { throw new Error("Blocked"); } }); 0`);
  await scan("TW-8");
  t.same([await counts(page), await page.getByLabel("Barcode").count()], [["0 of 1"], 0]);
  await click("Add one Towel");
  await page.getByRole("button", { name: "Add one Towel" }).click({ force: true });
  await click("Abandon");
  const items = [{ id: "towel", quantity: 1, targetQuantity: 1, scannedBarcodes: [] }];
  t.strictSame(await runs.result(run), { action: "abandon", values: { items: { items } } }, "a tap submits nothing");
}

export async function long(t, { page, show, scan }) {
  const codes = Array.from({ length: 500 }, (_, at) => `${1000 + at}`);
  const data = codes.map((code) => ({ id: code, title: `Part ${code}`, targetQuantity: 1, barcodes: [code] }));
  const isOnScreen = (locator) =>
    locator.evaluate((element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    });
  await show("pick", { data });
  await scan(...codes.slice(-40));
  t.equal(await page.locator(".pick-total").innerText(), "40 of 500 picked");
  t.ok(await isOnScreen(page.locator(".pick-list li").last()), "the scanned item is brought into view");
  await scan("999");
  const refusal = page.locator(".pick-news").getByText("Unknown barcode: 999");
  await refusal.waitFor();
  t.ok(await isOnScreen(refusal));

  await page.evaluate(`for (const key of Object.keys(localStorage)) localStorage.setItem(key, "{broken")`);
  await page.reload();
  await sees(t, page.locator(".pick-total"), /^0 of 500 picked/);
}

export async function images(t, { page, gateway, show, faults }) {
  const elsewhere = "https://images.example/towel.svg";
  const addresses = ["/static/mug.svg", elsewhere, "/static/missing.svg"];
  const asked = [];
  const note = (request) => addresses.some((each) => request.url().endsWith(each)) && asked.push(request);
  page.on("request", note);
  await page.route(elsewhere, (route) =>
    route.fulfill({ contentType: "image/svg+xml", body: FILES["public/mug.svg"] }),
  );
  await page.context().addCookies([{ name: "cart", value: "private", url: gateway.url }]);

  await show("pick", { data: ITEMS.map((item, at) => ({ ...item, image: addresses[at] })) });
  const loaded = () => page.evaluate("[...document.images].filter((each) => each.naturalWidth).map(({ src }) => src)");
  await until(async () => (await loaded()).length === 2 && asked.length === 3);
  t.match(await loaded(), [/^blob:/, elsewhere]);
  for (const request of asked) {
    const { cookie, referer } = await request.allHeaders();
    t.notOk(cookie || referer, request.url());
  }
  t.same(faults.splice(0), [elsewhere], "only that image is asked of another origin");
  page.off("request", note);
  await page.unroute(elsewhere);
  await page.context().clearCookies();
}
