import { guard, ok, script, Upload } from "mik-sdk";

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const CASES = {
  raw: (req) => ({ bytes: [...req.bytes()], text: req.text(), body: req.body }),
  json: (req) => ({ json: req.json() }),
  headers: (req) => ({
    first: req.header("X-Tag"),
    all: req.headerAll("x-tag"),
    joined: req.headers["x-tag"],
    absent: req.header("constructor") ?? null,
    cookie: req.cookie("b"),
    prefers: req.accepts("json", "html"),
    ids: req.queryAll("id"),
  }),
  form(req) {
    const { title, note } = req.form();
    return { title, isUpload: note instanceof Upload, name: note.name, size: note.bytes.length };
  },
  assign(req) {
    req.traceId = "mine";
    return ok(req.traceId);
  },
  settings: (_req, host) => [host.env, host.secrets],
  async timers() {
    const order = [];
    setTimeout(() => order.push("later"), 2);
    queueMicrotask(() => order.push("sooner"));
    await sleep(20);
    return order;
  },
  text: () => [
    btoa("a\0b"),
    new TextDecoder().decode(new TextEncoder().encode("\0é😀")),
    new TextEncoder().encode("").length,
  ],
  nul: () => ({ status: 200, headers: { "content-type": "text/plain" }, body: "a\0b" }),
  early: () => guard(false, 409, "Taken"),
  nothing() {},
  throws: () => null.x,
  async timerThrows() {
    setTimeout(() => null.x);
    await sleep(20);
  },
  uncaughtCall: (_req, host) => host.call("absent"),
  uncaughtEmit: (_req, host) => host.emit("undeclared"),
};

export default script((req, host) => CASES[req.path.slice(1)](req, host));
