import { ok, route, routes, z } from "mik-sdk/module";

export default routes({
  "GET /greetings/{name}": route({ params: z.object({ name: z.string().max(40) }) }, (req) =>
    ok({ greeting: `Hello, ${req.params.name}!` }),
  ),
});
