/** `createTestSocket`, held to what the gateway does with the same source. */
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { script, socket } from "mik-sdk";
import { openTestServices } from "mik-sdk/gateway";
import { createTestHost, createTestRequest, createTestSocket } from "mik-sdk/testing";
import t from "tap";
import { project, serve } from "../support/gateway.ts";
import { typeErrors } from "../support/types.ts";
import { connect, departures } from "./support.ts";

const CHAT = `
  import { forbidden, guard, socket, z } from "mik-sdk";
  export default socket({
    message: z.object({ text: z.string(), pad: z.number().default(0), rooms: z.number().default(0) }),
    onConnect(req, client, host) {
      client.send("hello");
      if (!req.query.room) return forbidden("Name a room");
      client.state = { room: req.query.room, since: new Date(0), said: 0 };
      client.join(req.query.room);
    },
    async onMessage({ text, pad, rooms }, client, host) {
      client.state.said++;
      guard(text !== "rude", 422, "Be kind");
      if (text === "bye") return client.close(4000, "Asked to");
      if (pad) client.state.pad = "x".repeat(pad);
      for (let room = 0; room < rooms; room++) client.join("extra" + room);
      client.send(new Uint8Array([client.state.said]));
      await host.publish(client.state.room, { text, since: client.state.since });
    },
    onDisconnect(client, host, { code, reason }) {
      host.log.info(["gone", client.state.said, code, reason].join(" "));
    },
  });`;

const TALKS = {
  "an ordinary talk": [
    { text: "a" },
    { text: 5 },
    "plain",
    new Uint8Array(1),
    { text: "rude" },
    { text: "b" },
    { text: "bye" },
  ],
  "too large a state": [{ text: "a", pad: 17_000 }],
  "too many channels": [{ text: "a", rooms: 100 }],
};

await t.test("it agrees with the gateway", async (t) => {
  const gateway = await serve(t, { "scripts/chat.js": CHAT });
  const linked = CHAT.replace('"mik-sdk"', JSON.stringify(import.meta.resolve("mik-sdk")));
  const { default: chat } = await import(pathToFileURL(join(project(t, { "chat.mjs": linked }), "chat.mjs")));
  const decode = (message) =>
    Buffer.isBuffer(message) ? new Uint8Array(message) : /^\{/.test(message) ? JSON.parse(message) : message;

  for (const [name, talk] of Object.entries(TALKS)) {
    const real = await connect(t, gateway, "/script/chat?room=a");
    const host = createTestHost();
    const fake = await createTestSocket(chat, host, { query: { room: "a" } });
    for (const message of talk) {
      real.send(message);
      await fake.send(message);
    }
    t.strictSame(fake.closed, await real.closed, name);
    t.strictSame(fake.messages, real.messages.map(decode));
    t.strictSame(
      host.logs.map(({ message }) => message),
      await departures(gateway, 1),
    );
    gateway.logs.length = 0;
  }

  const [real, fake] = [await connect(t, gateway, "/script/chat"), await createTestSocket(chat, createTestHost())];
  t.match(fake, { refusal: { status: real.status, body: real.body }, messages: { length: 0 } });
  await t.rejects(fake.send("hi"), /was refused/);
});

await t.test("sockets on one host share its channels with its scripts and mocks", async (t) => {
  const room = socket({
    scopes: ["chat"],
    onConnect(req, client) {
      client.state.by = client.user.id;
      client.join(req.params.room);
    },
    onMessage(message, client) {
      client.state.last = message;
      if (message === "boom") throw new Error("in the handler");
    },
    onDisconnect: (client, host) => host.publish("a", `${client.state.by} left`),
  });
  const host = createTestHost({ news: (_, ctx) => ctx.publish("a", { from: "mock" }) });
  const enter = (id, room_) =>
    createTestSocket(room, host, { user: { id, scopes: ["chat"] }, params: { room: room_ } });
  const [ann, bob] = [await enter("ann", "a"), await enter("bob", "b")];
  t.equal((await createTestSocket(room, host)).refusal.status, 401);
  t.strictSame([ann.channels, bob.channels], [["a"], ["b"]]);

  await script((_, given) => given.call("news"))(createTestRequest(), host);
  await bob.send({ n: 1 });
  await t.rejects(bob.send("boom"), /in the handler/);
  t.strictSame(bob.state, { by: "bob", last: { n: 1 } });
  await bob.close();
  await bob.close();
  await t.rejects(bob.send("late"), /has closed with 1000/);
  t.strictSame(ann.messages, [{ from: "mock" }, "bob left"]);
  t.strictSame(bob.messages, []);
  t.strictSame(
    host.published,
    ann.messages.map((data) => ({ channel: "a", data })),
  );
  await t.rejects(host.publish("a", "x".repeat(2 ** 20 + 1)), { code: "PAYLOAD_TOO_LARGE" });
});

await t.test("a publish inside a test's transaction waits for the commit", async (t) => {
  const { services, close } = await openTestServices({ services: { db: { kind: "database" } } });
  t.teardown(close);
  const host = createTestHost({}, { services });
  await host.database().transaction(async () => {
    await host.publish("a", "kept");
    t.strictSame(host.published, []);
  });
  await t.rejects(
    host.database().transaction(() => host.publish("a", "dropped").then(() => Promise.reject(new Error()))),
  );
  t.strictSame(host.published, [{ channel: "a", data: "kept" }]);
});

await t.test("mistakes are named", async (t) => {
  t.throws(() => socket({ onmessage() {} }), /no option "onmessage"/);
  t.throws(() => socket({ onMessage: "handle" }), /"onMessage" must be a function/);
  t.throws(() => socket({ message: { text: "string" } }), /"message" must be a schema/);
  t.throws(() => socket(() => undefined), /an object of handlers/);
  const host = createTestHost();
  await t.rejects(host.publish("", 1), /A channel's name must be 1 to 200/);
  await t.rejects(host.publish("a"), /cannot be undefined/);
  await t.rejects(host.publish("a", { total: Promise.resolve(1) }), /await it first/);
  await t.rejects(host.publish("a", 1, { tenant: "acme" }), /no option "tenant"/);
  const closing = (...args) => createTestSocket(socket({ onConnect: (_, client) => client.close(...args) }), host);
  await t.rejects(closing(1006), /A close code must be/);
  await t.rejects(closing(4000, "é".repeat(62)), /123 bytes at most/);
});

await t.test("the schemas give the handlers their types", async (t) => {
  const source = `import { type Client, socket, z } from "mik-sdk";
    export default socket({
      query: z.object({ page: z.coerce.number() }),
      message: z.object({ text: z.string() }),
      onConnect(req, client: Client<{ page: number }>) { client.state = { page: req.query.page }; },
      onMessage(message, client, host) {
        client.state.page.toFixed();
        message.txet;
        return host.publish("a", message.text.trim());
      },
    });
    export const loose = socket({ onConnect(req, client) { client.state = { room: req.query.room }; }, onMessage: (message, client) => client.state.room + message.any });`;
  t.match(typeErrors(project(t, { "chat.ts": source }), ["chat.ts"]), /^[^\n]*txet[^\n]*\n$/);
});
