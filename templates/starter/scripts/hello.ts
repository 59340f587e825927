import { ok, script } from "mik-sdk";

export default script(async (req, host) => {
  const name = String(req.query.name ?? "world");
  const reply = await host.call("greeter", { path: `/greetings/${encodeURIComponent(name)}` });
  if (reply.status !== 200) return reply;
  return ok({ message: reply.body.greeting });
});
