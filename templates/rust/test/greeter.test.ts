import assert from "node:assert/strict";
import { test } from "node:test";
import { startGateway } from "mik-sdk/gateway";

test("the built module greets, and refuses a long name", async (t) => {
  const gateway = await startGateway({ port: 0, host: "127.0.0.1", ephemeral: true });
  t.after(() => gateway.close());
  const greet = (name: string) => fetch(`${gateway.url}/run/greeter/greetings/${name}`);

  assert.deepEqual(await (await greet("Ada")).json(), { greeting: "Hello, Ada!" });
  assert.equal((await greet("a".repeat(41))).status, 400);
});
