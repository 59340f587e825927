import { file, ok, route, routes, z } from "mik-sdk/module";

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export default routes(
  {
    "GET /users/{id}": route({ params: z.object({ id: z.int() }) }, (req) => req.params),
    "POST /users": (req) => req.body,
    "POST /notes": route({ body: z.object({ note: file({ maxBytes: 10 }) }) }, (req) => ({ name: req.body.note.name })),
    "GET /string": () => ok("123"),
    "GET /context": (_req, ctx) => ({ state: ctx.state, printed: Object.keys(JSON.parse(JSON.stringify(ctx))) }),
    "GET /throws": () => null.x,
    "GET /never": () => new Promise(() => {}),
    "GET /timer-throws": async () => {
      setTimeout(() => null.x);
      await sleep(20);
      return "went on";
    },
    "GET /uncaught-call": (_req, ctx) => ctx.call("absent"),
  },
  {
    middleware: [
      async (_req, ctx, next) => {
        ctx.state.seen = true;
        (await next()).headers["x-layer"] = "outer";
      },
    ],
  },
);
