import assert from "node:assert/strict";
import { test } from "node:test";
import { createTestHost, createTestRequest } from "mik-sdk/testing";
import hello from "./hello.ts";

test("greets the caller by name", async () => {
  const host = createTestHost({ greeter: async () => ({ status: 200, body: { greeting: "Hello, Ada!" } }) });

  const response = await hello(createTestRequest({ query: { name: "Ada" } }), host);

  assert.equal(host.calls[0].path, "/greetings/Ada");
  assert.equal(response.status, 200);
  assert.deepEqual(response.body, { message: "Hello, Ada!" });
});
