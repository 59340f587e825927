import { until } from "../support/gateway.ts";
import { client } from "../support/tenants.ts";

export const JWT_SECRET = "a-secret-for-tests-of-32-bytes-or-more";
export const MUG = "4006381333931";
export const TOWEL = "Tw-7/b X";
export const SPOON = "SP-1";

export const ITEMS = [
  { id: 1, title: "Mug", description: "Aisle 4", targetQuantity: 2, barcodes: [MUG] },
  { id: "towel", title: "Towel", targetQuantity: 1, barcodes: [TOWEL, "TW-8"] },
  { id: 3, title: "Spoon", targetQuantity: 20, barcodes: [SPOON] },
];

/** Its input has the options of the pick list. With `fields`, the page has some of those too. */
const PICK = `
  import { ui } from "mik-sdk";
  export default (req, host) => {
    const { title = "Pick an order", fields, ...options } = req.body;
    return host.page("pick", {
      title,
      content: [
        ui.pickList("items", { label: "Items", render: (row) => row, ...options }),
        ...(fields ? [
          ui.input.text("note", { label: "Note" }),
          ui.input.text("story", { label: "Story", multiline: true }),
          ui.input.number("parcels", { label: "Parcels", defaultValue: 1 }),
          ui.input.date("day", { label: "Day", defaultValue: "2030-01-31" }),
          ui.select("carrier", { label: "Carrier", options: ["Air", "Sea"], defaultValue: "Air" }),
          ui.input.boolean("gift", { label: "Gift" }),
        ] : []),
      ],
      actions: [{ value: "finish", label: "Finish" }, { value: "abandon", label: "Abandon" }],
      validate: (values) => values.note === "wrong" && [
        { field: "items.items.2.quantity", message: "Spoons go in pairs." },
        { field: "items", message: "Count again." },
      ] || undefined,
    });
  };`;

const REFUND = `
  import { ui } from "mik-sdk";
  export default (req, host) =>
    host.page("approve / refund?", {
      title: req.body?.title ?? "Approve a refund",
      scopes: req.body?.scopes,
      content: [
        ui.input.text("reason", { label: "Reason", required: true }),
        ui.input.number("amount", { label: "Amount", max: 100 }),
        ui.input.date("day", { label: "Day" }),
        ui.select("level", { label: "Level", options: [{ value: 0, label: "Low" }, { value: true, label: "High" }] }),
        ui.input.text("remark", { label: "Remark" }),
        ui.input.boolean("notify", { label: "Notify" }),
      ],
      actions: [{ value: "approve", label: "Approve" }, { value: "reject", label: "Reject" }],
      validate: ({ reason }) => (reason === "because" ? { "": "Think again.", budget: "It is spent." } : undefined),
    });`;

/** Shows its input in every place where a page has text. */
const ECHO = `
  import { ui } from "mik-sdk";
  export default ({ body: { text } }, host) =>
    host.page("echo", {
      title: text,
      content: [
        ui.banner({ title: text, description: text }),
        ui.text(text),
        ui.table([{ [text]: text }]),
        ui.input.text("a", { label: text, description: text, placeholder: text }),
        ui.input.boolean("b", { label: text }),
        ui.select("c", { label: text, options: [text] }),
        ui.pickList("d", { label: text, data: [{ id: 1, title: text, description: text, targetQuantity: 1, barcodes: ["123"] }] }),
      ],
      actions: [{ value: "go", label: text }],
      validate: () => ({ a: text }),
    });`;

const ORDER = `
  export default async (req, host) => {
    await host.sleep("nap", "3d");
    const paid = await host.waitFor("paid", { key: "payment-7", timeout: "1d" });
    const rated = await host.waitFor("rated", { key: "rating-7", timeout: "9d" });
    return { paid, rated };
  };`;

export function booking(undoing) {
  return `export default async (req, host) => {
    await host.step("reserve", () => 1, { backoffMs: 1, undo: () => { ${undoing}; } });
    await host.sleep("hold", "1d");
  };`;
}

export const FILES = {
  "mik.toml": `[auth]\nsecret_env = "JWT_SECRET"\ncookie = "session"\n[tenants]\nmax_schedules = 1\ncpu_ms = 2000`,
  "scripts/pick.ts": PICK,
  "scripts/refund.ts": REFUND,
  "scripts/echo.ts": ECHO,
  "scripts/order.ts": ORDER,
  "scripts/booking.ts": booking(`throw new Error("The hotel is closed")`),
  "public/mug.svg": `<svg xmlns="http://www.w3.org/2000/svg" width="8" height="8"><rect width="8" height="8"/></svg>`,
};

export const TENANT_SCRIPT = REFUND;

/** Starts runs and follows them, through `api`: the admin's client, or a tenant's. */
export function runsOf(gateway, api = client(gateway)) {
  const read = async (id) => (await api.get(`/runs/${id}`)).body;
  const when = (id, isReady) =>
    until(async () => {
      const run = await read(id);
      if (isReady(run)) return run;
      if (run.endedAt !== null) throw new Error(`The run ended: ${JSON.stringify(run)}`);
    });
  return {
    read,
    when,
    /** Gives the run once it waits. */
    async start(script, input) {
      const { body } = await api.send("POST", "/runs", { script, input });
      if (!body.id) throw new Error(`Cannot start ${script}: ${body.detail}`);
      return when(body.id, ({ status }) => status === "waiting");
    },
    result: async ({ id }) => (await when(id, ({ status }) => status === "completed")).result,
  };
}
