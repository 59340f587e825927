import { ensure, route, routes, z } from "mik-sdk/module";

const User = z.object({ id: z.string(), name: z.string() }).meta({ id: "User" });

const USERS_BY_TOKEN = new Map([["abc", { id: "u1", name: "Demo customer" }]]);

export default routes({
  "POST /": route(
    {
      summary: "Find the user that a token belongs to",
      body: z.object({ token: z.string() }),
      response: User,
      status: 200,
    },
    (req) => ensure(USERS_BY_TOKEN.get(req.body.token), 401, "The token is not valid"),
  ),
});
