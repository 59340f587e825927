import { statSync } from "node:fs";
import { join } from "node:path";
import { compare } from "../support/compare.js";
import { printTarget } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "a TypeScript route with and without schemas";

const source = `import { ok, route, routes, z } from "mik-sdk/module";
  const body = z.object({
    name: z.string().min(3),
    email: z.email(),
    age: z.int().min(0),
    address: z.object({ city: z.string() }),
    tags: z.array(z.string()),
  });
  export default routes({
    "POST /plain/{id}": async (req) => ok({ id: Number(req.params.id), name: (await req.json()).name }),
    "POST /validated/{id}": route({ params: z.object({ id: z.int() }), body }, (req) =>
      ok({ id: req.params.id, name: req.body.name })),
  });`;

const user = { name: "Ada", email: "ada@example.com", age: 36, address: { city: "London" }, tags: ["a", "b"] };

export default async function (options) {
  const gateway = mik({ "modules/users.ts": source });
  const validated = { ...gateway, name: "mik, validated", path: "/run/users/validated/7" };
  const plain = { ...gateway, name: "mik, unvalidated", path: "/run/users/plain/7" };

  const request = { body: JSON.stringify(user), expected: { id: 7, name: user.name } };
  const { ratio } = await compare([validated, plain], request, options);
  const { dir } = await gateway.start();
  printTarget("validated ÷ unvalidated", ratio(validated, plain), { atLeast: 0.5 });
  printTarget("module size in MB", statSync(join(dir, "modules/users.wasm")).size / 1e6, { atMost: 2 });
}
